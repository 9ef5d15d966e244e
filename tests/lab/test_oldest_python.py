import subprocess
from pathlib import Path

from tests.support.controllers import RYU_MANAGER
from tests.support.needs import need

ROOT = Path(__file__).parents[2]
COMPILE = "import sys\nfor path in sys.argv[1:]: compile(open(path, 'rb').read(), path, 'exec')"


def test_every_source_file_is_python_3_9():
    """The linters let some newer syntax through, and `ryu-manager` never imports the lab."""
    python = RYU_MANAGER.with_name("python")
    need(python.exists(), "the Python 3.9 environment of Ryu")
    sources = [*ROOT.glob("controller/**/*.py"), *ROOT.glob("topologies/*.py")]
    done = subprocess.run([python, "-c", COMPILE, *sources], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
