"""The methods: arrays in, arrays out. To add one, write its file and list it here."""

from feasikit.methods.accelerated import Accelerated
from feasikit.methods.alm import ALM
from feasikit.methods.alternating import ACondG1, ACondG2, Exact
from feasikit.methods.anderson import Anderson
from feasikit.methods.averaged import Averaged
from feasikit.methods.centralized import CCRM
from feasikit.methods.corrective import Corrective
from feasikit.methods.direct import Direct
from feasikit.methods.douglas_rachford import DouglasRachford
from feasikit.methods.dual import Dual
from feasikit.methods.dykstra import Dykstra
from feasikit.methods.method import Method, ProjectionMethod
from feasikit.methods.relaxed import AAMR, GAP, RAAR
from feasikit.methods.simultaneous import CRM, Cimmino
from feasikit.methods.split import Split

METHODS: dict[str, Method] = {
    "acondg1": ACondG1(),
    "acondg2": ACondG2(),
    "exact": Exact(),
    "averaged": Averaged(),
    "douglas-rachford": DouglasRachford(),
    "douglas-rachford-exact": DouglasRachford(exact=True),
    "alm": ALM(),
    "corrective": Corrective(),
    "accelerated": Accelerated(),
    "direct": Direct(),
    "split": Split(),
    "cimmino": Cimmino(),
    "maap": Cimmino(approximate=True),
    "crm": CRM(),
    "carm": CRM(approximate=True),
    "ccrm": CCRM(),
    "gap": GAP(),
    "raar": RAAR(),
    "aamr": AAMR(),
    "anderson": Anderson(),
    "cq": Split(memory=0, margin=0.0),
    "acondg1-corrective": ACondG1(inner="corrective"),
    "acondg2-corrective": ACondG2(inner="corrective"),
}

PROJECTION_METHODS: dict[str, ProjectionMethod] = {
    "dykstra": Dykstra(),
    "dykstra-inexact": Dykstra(exact=False),
    "dual": Dual(),
    "direct": Direct(),
    "split": Split(),
}
