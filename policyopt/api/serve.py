"""`serve`."""

import os
import socket
import subprocess
import sys
import time
from importlib.util import find_spec
from ipaddress import ip_address
from pathlib import Path
from tempfile import TemporaryDirectory

from policyopt.io.problem_file import Location, find, load, problem_text
from policyopt.problem.errors import ProblemError, shown
from policyopt.problem.problem import Problem

_FILE_VARIABLE = "POLICYOPT_PAGE_FILE"


def serve(problem: Problem | Location | None = None, *, host: str = "127.0.0.1", port: int = 8501) -> None:
    """Serve a page on which to explore `problem`, the shipped problems and uploaded ones, until Ctrl-C.

    Its address is printed once it is ready. Port 0 takes any free port.
    """
    if find_spec("streamlit") is None:
        raise ProblemError("the page needs Streamlit; install policyopt with its extra: '.[web]'")
    with TemporaryDirectory() as folder:
        environment = {**os.environ, _FILE_VARIABLE: _file_of(problem, Path(folder))}
        host, port = _free_address(host, port)
        if not ip_address(host).is_loopback:
            _say(f"warning: the page has no password; anyone who can reach {host} can use it, and see the problem")
        # A process of its own, since Streamlit takes over the signals and the event loop.
        command = [sys.executable, "-P", "-m", "policyopt.web", host, str(port)]
        with subprocess.Popen(command, stdin=subprocess.PIPE, env=environment) as server:
            _announce(server, host, port)
            if status := server.wait():
                raise OSError(f"the page's server ended with status {status}")


def _file_of(problem: Problem | Location | None, folder: Path) -> str:
    if problem is None:
        return ""
    if isinstance(problem, Problem):
        (path := folder / "problem.toml").write_text(problem_text(problem), encoding="utf-8")
        return str(path)
    load(problem)
    return str(find(problem).absolute())


def _free_address(host: str, port: int) -> tuple[str, int]:
    if type(port) is not int or not 0 <= port <= 65535:
        raise ProblemError(f"expected a whole number from 0 to 65535, not {shown(port)}", "--port")
    try:
        address = ip_address("127.0.0.1" if host == "localhost" else str(host))
    except ValueError:
        raise ProblemError(
            f"expected localhost or an IP address of this machine, not {shown(host)}", "--host"
        ) from None
    family = socket.AF_INET6 if address.version == 6 else socket.AF_INET
    try:
        with socket.create_server((str(address), port), family=family) as trial:
            return str(address), trial.getsockname()[1]
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        raise ProblemError(f"cannot listen on {host}, port {port}: {cause}; choose another --port or --host") from None


def _announce(server: subprocess.Popen[bytes], host: str, port: int) -> None:
    address = ip_address(host)
    if address.is_unspecified:
        host = "::1" if address.version == 6 else "127.0.0.1"
    while server.poll() is None:
        try:
            socket.create_connection((host, port), timeout=1).close()
        except OSError:
            time.sleep(0.1)
        else:
            _say(f"The page is at http://{f'[{host}]' if address.version == 6 else host}:{port} (Ctrl-C ends it)")
            return


def _say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)
