"""The public datasets that harcube reads. Listing them imports none of their readers."""

from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from harcube.readers.part import SourcePart


@dataclass(frozen=True)
class Dataset:
    """A dataset, read by the module of the same name in this package."""

    name: str
    description: str
    credit: str
    url: str | None = None
    """The archive to download, if there is one."""
    how_to_get: str = ""
    """Where there is no `url`: what to do instead, as a sentence without its full stop."""

    def detect(self, root: Path) -> bool:
        """Whether this folder or file holds any of the dataset's recordings."""
        return bool(self._reader().index(root))

    def parts(self, root: Path) -> "list[SourcePart]":
        """One part for each subject found, sorted by name. Nothing is read yet."""
        from harcube.readers.datasets.layout import parts_by_subject

        return parts_by_subject(self.name, self._reader(), root)

    def _reader(self) -> ModuleType:
        return import_module(f"{__package__}.{self.name.replace('-', '_')}")


_UCI = "https://archive.ics.uci.edu/static/public"

DATASETS: dict[str, Dataset] = {
    dataset.name: dataset
    for dataset in (
        Dataset(
            "dsads",
            "Daily and Sports Activities: 8 people, 19 activities, 5 strapped units, 25 Hz",
            "Barshan and Altun, UCI Machine Learning Repository, doi:10.24432/C5C59F; CC BY 4.0",
            f"{_UCI}/256/daily+and+sports+activities.zip",
        ),
        Dataset(
            "motionsense",
            "MotionSense: 24 people, 6 activities, an iPhone in a trouser pocket, 50 Hz",
            "Malekzadeh, Clegg, Cavallaro and Haddadi 2019, doi:10.1145/3302505.3310068; MIT",
            "https://github.com/mmalekzadeh/motion-sense/raw/master/data/A_DeviceMotion_data.zip",
        ),
        Dataset(
            "hapt",
            "Activities and postural transitions: 30 people, 12 activities, a phone on the waist, 50 Hz",
            "Reyes-Ortiz, Anguita, Oneto and Parra, UCI Machine Learning Repository, "
            "doi:10.24432/C54G7M; CC BY 4.0",
            f"{_UCI}/341/smartphone+based+recognition+of+human+activities+and+postural+transitions.zip",
        ),
        Dataset(
            "oxford-steps",
            "Oxford step counter: 2 people walking, a phone in 6 positions, accelerometer only, 100 Hz",
            "Oxford step counter dataset; CC BY 4.0",
            how_to_get="Get the Oxford step counter's validation data from its authors",
        ),
        Dataset(
            "wisdm",
            "WISDM 2019: 51 people, 18 activities, a phone in a trouser pocket and a watch, 20 Hz",
            "Weiss 2019, UCI Machine Learning Repository, doi:10.24432/C5HK59; CC BY 4.0",
            f"{_UCI}/507/wisdm+smartphone+and+smartwatch+activity+and+biometrics+dataset.zip",
        ),
        Dataset(
            "sp-sw-har",
            "Timed up-and-go tests: 23 people, short walks with turns, a phone and a watch, 100 Hz",
            "Matey-Sanz, Casteleyn and Granell 2023, doi:10.1016/j.dib.2023.109809; CC BY 4.0",
            how_to_get="Get it from https://doi.org/10.5281/zenodo.8398688",
        ),
        Dataset(
            "shoaib",
            "Sensors activity dataset: 10 people, 7 activities, phones in 5 positions, 50 Hz",
            "Shoaib, Bosch, Durmaz İncel, Scholten and Havinga 2014, Sensors 14(6); on its authors' terms",
            "https://www.utwente.nl/en/eemcs/ps/dataset-folder/sensors-activity-recognition-dataset-shoaib.rar",
        ),
        Dataset(
            "citius",
            "CiTIUS walking recognition: 77 people, walking or not, a phone carried freely, 200 Hz",
            "Casado et al. 2020, Sensors 20(4); on its authors' terms",
            how_to_get="Get it from https://gitlab.citius.gal/fernando.estevez/walking-recognition-dataset",
        ),
        Dataset(
            "mobiact",
            "MobiAct and MobiFall: daily activities and falls, a phone in a trouser pocket, 100 Hz",
            "Vavoulas, Chatzaki, Malliotakis, Pediaditis and Tsiknakis 2016, ICT4AWE; on its owners' terms",
            how_to_get="Ask its owners for it (Vavoulas et al. 2016)",
        ),
    )
}
