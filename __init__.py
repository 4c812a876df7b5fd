"""Link-level simulation of 5G NR channel coding with HARQ.

Import what you need from the four subpackages. Each is loaded when it is first used.

blocks      Codes, decoders, modulation and channels
predictors  Models and tables that say how much redundancy a frame needs
chains      Links, HARQ policies and the controller that runs them
analysis    `simulate`, its results, and scenario files

    from harqflow.analysis import simulate
    from harqflow.blocks import LDPCCode
    from harqflow.chains import HarqController, standard_link

    harq = HarqController(standard_link(LDPCCode(k=200, rate=1 / 2)))
    print(simulate(harq, ebn0_db=[0, 2], max_frames=100))
"""

import importlib
from types import ModuleType
from typing import TYPE_CHECKING

__version__ = "0.3.0"
__all__ = ["analysis", "blocks", "chains", "predictors"]

if TYPE_CHECKING:
    from . import analysis, blocks, chains, predictors
else:  # hidden from type checkers, which would otherwise accept any misspelt name

    def __getattr__(name: str) -> ModuleType:
        if name not in __all__:
            raise AttributeError(
                f"module {__name__!r} has no attribute {name!r}; its names are in the subpackages "
                f"{', '.join(__all__)}"
            )
        return importlib.import_module(f"{__name__}.{name}")


def __dir__() -> list[str]:
    return sorted({*__all__, *(name for name in globals() if name.startswith("__"))})
