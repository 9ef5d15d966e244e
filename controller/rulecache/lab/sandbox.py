"""The walls of the lab: a child process with network, mount and PID namespaces of its own.

Its network has a loopback interface and no uplink. Its temporary folder is a file system that only it
sees. It is process 1 of its namespace, so when it ends the kernel ends everything that it started, and
with them go the interfaces and the files. It ends when its parent does, however that happens.
Nothing is cleaned up by hand, so nothing can be forgotten.
"""

from __future__ import annotations

import ctypes
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import traceback
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from typing import Any, BinaryIO, NoReturn, TypeVar

from rulecache.errors import InputError
from rulecache.lab.children import PR_SET_PDEATHSIG, LabError
from rulecache.lab.ovs import missing_programs, search_path

News = TypeVar("News")
Result = TypeVar("Result")

_NAMESPACES = {"mnt": 0x00020000, "pid": 0x20000000, "net": 0x40000000}
_MS_RECURSIVE_PRIVATE = 0x4000 | 0x40000
_SCRATCH = "/dev/shm"  # not /tmp, which may hold the very Python that runs the controller
_PACKAGE_OF = {"mnexec": "mininet", "ifconfig": "net-tools", "ip": "iproute2"}


def check_machine() -> None:
    """Raises an InputError that says what to do if the lab cannot run here."""
    if sys.platform != "linux":
        raise InputError("the lab needs Linux, for its network namespaces; a virtual machine will do")
    missing = dict.fromkeys(missing_programs()[:1], "openvswitch-switch")
    missing |= {name: deb for name, deb in _PACKAGE_OF.items() if not shutil.which(name, path=search_path())}
    if missing:
        raise InputError(
            f"the lab needs Open vSwitch and Mininet, and cannot find {', '.join(missing)}; "
            f"on Debian or Ubuntu: sudo apt-get install {' '.join(missing.values())}"
        )
    if os.geteuid() != 0:
        raise InputError(
            'the lab needs root, to make network namespaces; try: sudo "$(command -v rulecache)" demo'
        )
    if not os.path.exists("/dev/net/tun"):
        raise InputError("the lab needs /dev/net/tun; in a container, pass that device in")


def run_sealed(work: Callable[[Callable[[News], None]], Result], on_news: Callable[[News], None]) -> Result:
    """Runs `work(tell)` in the sandbox. What it tells, returns or raises comes out here.

    By the time this returns or raises, every process of the sandbox is gone.
    """
    with _sandbox(work) as child:
        while (message := _receive(child))[0] == "news":
            on_news(message[1])
        result: Result = message[1]
        return result


@contextmanager
def kept_sealed(make: Callable[[], AbstractContextManager[object]]) -> Iterator[Callable[..., Any]]:
    """Keeps `with make() as thing` open in a sandbox, which is gone after the block.

    Gives `call(function, *args)`, which runs `function(thing, *args)` in there. All of them are pickled.
    After a call that raised, the next one still finds the thing.
    """
    requests, asking = Pipe(duplex=False)

    def serve(tell: Callable[[tuple[object, str | None]], None]) -> None:
        with make() as thing:
            while True:
                function, args = requests.recv()
                try:
                    tell((function(thing, *args), None))
                except Exception:
                    tell((None, traceback.format_exc()))

    def call(function: Callable[..., object], *args: object) -> Any:
        asking.send((function, args))
        result, failure = _receive(child)[1]
        if failure:
            raise LabError(f"in the lab:\n{failure}")
        return result

    with requests, asking, _sandbox(serve) as child:
        yield call


@contextmanager
def _sandbox(work: Callable[[Callable[[News], None]], object]) -> Iterator[Connection]:
    ours, theirs = Pipe(duplex=False)
    sys.stdout.flush()
    with _in_new_pid_namespace():
        child = os.fork()
        if child == 0:
            ours.close()
            _live_inside(work, theirs)
    try:
        theirs.close()
        yield ours
    finally:
        os.kill(child, signal.SIGKILL)
        os.waitpid(child, 0)
        ours.close()


def _receive(child: Connection) -> tuple[str, Any]:
    try:
        kind, content = child.recv()
    except EOFError:
        raise LabError("the lab ended unexpectedly; was it killed, or out of memory?") from None
    if kind == "error":
        raise content
    return kind, content


def new_network() -> BinaryIO:
    """An empty network namespace, which lasts while the file is open."""
    with open("/proc/thread-self/ns/net", "rb") as home, network_at(home):
        _unshare("net")
        return open("/proc/thread-self/ns/net", "rb")


@contextmanager
def network_of(pid: int) -> Iterator[None]:
    """Sockets opened in this block belong to the network namespace of that process, and stay there."""
    with open(f"/proc/{pid}/ns/net", "rb") as away, network_at(away):
        yield


@contextmanager
def network_at(away: BinaryIO) -> Iterator[None]:
    """The same for a namespace that is open as a file."""
    with open("/proc/thread-self/ns/net", "rb") as home:
        _call("setns", away.fileno(), _NAMESPACES["net"])
        try:
            yield
        finally:
            _call("setns", home.fileno(), _NAMESPACES["net"])


def silence_new_interfaces() -> None:
    """Interfaces made from now on in this network namespace send no IPv6 solicitations of their own."""
    setting = "/proc/sys/net/ipv6/conf/default/disable_ipv6"
    if os.path.exists(setting):
        with open(setting, "w") as file:
            file.write("1")


def _live_inside(work: Callable[[Callable[[News], None]], Result], parent: Connection) -> NoReturn:
    try:
        try:
            _call("prctl", PR_SET_PDEATHSIG, signal.SIGKILL)
            signal.signal(signal.SIGINT, signal.SIG_DFL)  # which process 1 ignores: Ctrl-C is the parent's
            _seal()
            parent.send(("result", work(lambda news: parent.send(("news", news)))))
        except (InputError, LabError) as error:
            parent.send(("error", error))
        except BaseException:
            parent.send(("error", LabError(f"the lab failed:\n{traceback.format_exc()}")))
    finally:
        os._exit(0)


def _seal() -> None:
    _unshare("mnt", "net")
    try:
        _call("mount", b"none", b"/", None, ctypes.c_ulong(_MS_RECURSIVE_PRIVATE), None)
        for kind, place in (("proc", "/proc"), ("sysfs", "/sys"), ("tmpfs", _SCRATCH)):
            _call("mount", kind.encode(), place.encode(), kind.encode(), ctypes.c_ulong(0), None)
    except OSError as error:
        raise _not_allowed("mount its own file systems", error) from None
    tempfile.tempdir = os.environ["TMPDIR"] = _SCRATCH
    os.environ["PATH"] = search_path()
    silence_new_interfaces()
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)


@contextmanager
def _in_new_pid_namespace() -> Iterator[None]:
    """For the child forked in this block. Later children are ordinary ones again."""
    with open("/proc/thread-self/ns/pid", "rb") as home:
        _unshare("pid")
        try:
            yield
        finally:
            _call("setns", home.fileno(), _NAMESPACES["pid"])


def _unshare(*kinds: str) -> None:
    try:
        _call("unshare", sum(_NAMESPACES[kind] for kind in kinds))
    except OSError as error:
        raise _not_allowed("make its namespaces", error) from None


def _not_allowed(what: str, error: OSError) -> InputError:
    return InputError(f"the lab cannot {what}: {error.strerror}; a container must be privileged to run it")


def _call(function: str, *args: object) -> None:
    """The standard library has `unshare` and `setns` only from Python 3.12 on, and no `mount`."""
    if getattr(ctypes.CDLL(None, use_errno=True), function)(*args):
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
