"""A private Open vSwitch: its own database, daemons and sockets in a temporary folder.

It never talks to the host's Open vSwitch or to the kernel datapath. The dummy datapath touches no network
interface. The userspace one creates tap devices, so start it inside a network namespace of your own.
"""

from __future__ import annotations

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

from rulecache.errors import InputError
from rulecache.lab.children import LabError, spawn, stop, wait_until
from rulecache.openflow.wire.description import has_stale_flow_bug

_PROGRAMS = ("ovsdb-tool", "ovsdb-server", "ovs-vswitchd", "ovs-vsctl", "ovs-ofctl", "ovs-appctl")
_FOLDER_VARIABLES = ("OVS_RUNDIR", "OVS_LOGDIR", "OVS_DBDIR", "OVS_SYSCONFDIR")
_PATIENCE = 120  # seconds; loading a million flows takes a good part of it


def search_path() -> str:
    """The daemons live in sbin, which an ordinary user's PATH may lack."""
    return os.pathsep.join((os.environ.get("PATH", os.defpath), "/usr/local/sbin", "/usr/sbin", "/sbin"))


def missing_programs() -> list[str]:
    return [program for program in _PROGRAMS if not shutil.which(program, path=search_path())]


class OpenVSwitch:
    """Running inside a `with` block. Give `env` to any other program that should see this instance."""

    folder: Path
    env: dict[str, str]

    def __init__(self, dummy: bool = False) -> None:
        self.dummy = dummy
        self.datapath_type = "dummy" if dummy else "netdev"
        self._daemons: dict[str, subprocess.Popen[bytes]] = {}

    def __enter__(self) -> OpenVSwitch:
        if missing := missing_programs():
            raise InputError(f"{missing[0]} is not installed; it comes with the package openvswitch-switch")
        self.folder = Path(tempfile.mkdtemp(prefix="rulecache-ovs-"))
        self.env = {**os.environ, **dict.fromkeys(_FOLDER_VARIABLES, str(self.folder))}
        self.env["PATH"] = search_path()
        try:
            database = str(self.folder / "conf.db")
            self._run("ovsdb-tool", "create", database)
            self._start("ovsdb-server", database, f"--remote=punix:{self.folder / 'db.sock'}")
            self.vsctl("--retry", "--no-wait", "init")
            self._start_switch()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        try:
            if not self.dummy and "ovs-vswitchd" in self._daemons:
                # Its tap devices are persistent: only this way of stopping removes them.
                self._run("ovs-appctl", "--timeout=5", "exit", "--cleanup", check=False)
                wait_until(lambda: self._daemons["ovs-vswitchd"].poll() is not None, 5)
        finally:
            while self._daemons:
                stop(self._daemons.popitem()[1])
            shutil.rmtree(self.folder, ignore_errors=True)

    @property
    def pid(self) -> int:
        """That of ovs-vswitchd."""
        return self._daemons["ovs-vswitchd"].pid

    def vsctl(self, *args: object) -> str:
        return self._run("ovs-vsctl", f"--timeout={_PATIENCE}", *args)

    def ofctl(self, *args: object, stdin: str = "") -> str:
        """Speaks OpenFlow 1.3. A file named `-` is read from `stdin`."""
        return self._run("ovs-ofctl", f"--timeout={_PATIENCE}", "-O", "OpenFlow13", *args, stdin=stdin)

    def appctl(self, *args: object) -> str:
        return self._run("ovs-appctl", f"--timeout={_PATIENCE}", *args)

    def version(self) -> str:
        """That of the running switch, such as "3.1.0"."""
        return self.appctl("version").splitlines()[0].split()[-1]

    def interface_errors(self) -> str:
        """`ovs-vsctl` succeeds even if an interface cannot be set up."""
        return self.vsctl("--bare", "--columns=error", "list", "Interface").strip()

    def limit_table(self, bridge: str, flows: int) -> None:
        """Make table 0 refuse more than this many flows. The table-miss entry is one of them."""
        self.vsctl(
            *("--", "--id=@table", "create", "Flow_Table", f"flow_limit={flows}", "overflow_policy=refuse"),
            *("--", "set", "Bridge", bridge, "flow_tables=0=@table"),
        )

    def restart(self) -> None:
        """Restart the switch as a reboot would: bridges and ports come back, flows do not."""
        stop(self._daemons.pop("ovs-vswitchd"))
        self._start_switch()

    def log(self) -> str:
        return (self.folder / "ovs-vswitchd.log").read_text(errors="replace")

    def _start_switch(self) -> None:
        dummy = ["--enable-dummy=override"] if self.dummy else []
        self._start("ovs-vswitchd", "--disable-system", "--disable-system-route", *dummy)
        self.vsctl("init")  # returns once the switch has applied the database
        if has_stale_flow_bug(self.version()):
            # It would now and then forward by a table that has changed, and the controller get the blame.
            self.appctl("upcall/disable-megaflows")

    def _start(self, program: str, *args: str) -> None:
        log, pidfile = self.folder / f"{program}.log", self.folder / f"{program}.pid"
        pidfile.unlink(missing_ok=True)
        daemon = self._daemons[program] = spawn([program, *args, "--pidfile", "-vsyslog:off"], self.env, log)
        wait_until(lambda: pidfile.exists() or daemon.poll() is not None, _PATIENCE, 0.005)
        if not pidfile.exists():
            raise LabError(f"{program} did not start:\n{log.read_text(errors='replace')}")

    def _run(self, *args: object, stdin: str = "", check: bool = True) -> str:
        command = [str(arg) for arg in args]
        done = subprocess.run(command, env=self.env, input=stdin, capture_output=True, text=True, check=False)
        if check and done.returncode:
            raise LabError(f"`{' '.join(command)}` failed: {done.stderr.strip()}")
        return done.stdout
