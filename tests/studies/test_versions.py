"""A cube records the version of each library that its cells ran."""

from importlib.metadata import version
from pathlib import Path

import harcube
from tests.tables import write_subjects

OWN_PART = """
from sklearn.naive_bayes import GaussianNB


class Own(GaussianNB):
    def fit(self, X, y):
        import statsmodels.tools

        return super().fit(X, y)
"""


def test_what_a_user_s_own_part_imports_is_recorded(cli):
    write_subjects(Path("data"), seconds=4)
    Path("versioned_part.py").write_text(OWN_PART, encoding="utf-8")
    study = '[recipe]\nclassifier = "own"\n[classifiers.own]\nclass = "versioned_part.Own"'
    Path("own.toml").write_text(study, encoding="utf-8")
    cli("run", "own.toml", "--data", "data", "--inline")
    versions = harcube.open_cube("own").attrs["versions"]
    assert (versions["statsmodels"], versions["numpy"]) == (version("statsmodels"), version("numpy"))
