import re

import numpy as np

from harcube.report.tables import HeatMap

INK = "1b2a30"


def luminance(colour):
    """As WCAG 2 defines it."""
    shares = np.array(list(bytes.fromhex(colour))) / 255
    linear = np.where(shares <= 0.04045, shares / 12.92, ((shares + 0.055) / 1.055) ** 2.4)
    return linear @ [0.2126, 0.7152, 0.0722]


def test_every_cell_of_a_heat_map_is_readable_and_darker_than_the_last():
    values = np.linspace(0, 1, 21)
    drawn = HeatMap(values[None], ["row"], [str(value) for value in values], ("a", "b"), "c").__html__()
    backgrounds = np.array([luminance(colour) for colour in re.findall(r'"background:#(\w{6})"', drawn)])
    assert len(backgrounds) == 21 and (np.diff(backgrounds) < 0).all()
    assert ((backgrounds + 0.05) / (luminance(INK) + 0.05) >= 7).all()
