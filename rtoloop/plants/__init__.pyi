from .builtin.ammonia_loop import AmmoniaLoop
from .builtin.ammonia_reactor import AmmoniaReactor
from .builtin.ammonia_synthesis.plant import AmmoniaSynthesis
from .builtin.btx import BTX
from .builtin.c3_splitter import C3Splitter
from .builtin.cumene.plant import Cumene
from .builtin.depropanizer.plant import Depropanizer
from .builtin.evaporator import Evaporator
from .builtin.flotation import Flotation
from .builtin.gas_network.plant import GasNetwork
from .builtin.linear_column import LinearColumn
from .builtin.reactor_column import ReactorColumn
from .builtin.reactor_flash import ReactorFlash
from .builtin.tennessee_eastman.plant import TennesseeEastman
from .builtin.two_units import TwoUnits
from .builtin.williams_otto import WilliamsOtto

__all__ = [
    "BTX",
    "AmmoniaLoop",
    "AmmoniaReactor",
    "AmmoniaSynthesis",
    "C3Splitter",
    "Cumene",
    "Depropanizer",
    "Evaporator",
    "Flotation",
    "GasNetwork",
    "LinearColumn",
    "ReactorColumn",
    "ReactorFlash",
    "TennesseeEastman",
    "TwoUnits",
    "WilliamsOtto",
]
