from tests.lab.conftest import lab  # noqa: F401
from tests.openflow.ovs.conftest import installed_ovs, ovs  # noqa: F401
