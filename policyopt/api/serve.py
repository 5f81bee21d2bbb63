"""The public function `serve`."""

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
from policyopt.problem.spelling import option

_FILE_VARIABLE = "POLICYOPT_PAGE_FILE"


def serve(problem: Problem | Location | None = None, *, host: str = "127.0.0.1", port: int = 8501) -> None:
    """Serve a page on which to explore problems in a browser, until Ctrl-C.

    The page offers the shipped problems and uploaded ones too. Its address is printed once it is ready.

    Args:
        problem: The problem to open with: a `Problem`, the path of a problem file, or the name of a shipped example.
        host: The address to listen on. The page has no password, so any but the default may let others in.
        port: The port to listen on. 0 takes any free one.

    Returns:
        Nothing, once the page is stopped.

    Raises:
        ProblemError: If the problem or the address cannot be used, or Streamlit (the extra `web`) is not installed.
        OSError: If the page's server fails.

    Example:
        >>> import policyopt
        >>> problem = policyopt.load("hospital_cap").with_values({"beta": 0.4})
        >>> policyopt.serve(problem, port=0)  # doctest: +SKIP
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
    """The path of the problem's file, written into `folder` if it has none. Empty for no problem."""
    if problem is None:
        return ""
    if isinstance(problem, Problem):
        path = folder / "problem.toml"
        path.write_text(problem_text(problem), encoding="utf-8")
        return str(path)
    load(problem)  # so that a fault is reported here, and not on the page
    return str(find(problem).absolute())


def _free_address(host: str, port: int) -> tuple[str, int]:
    """The IP address and the port to listen on, once it is shown that they can be used."""
    if type(port) is not int or not 0 <= port <= 65535:
        raise ProblemError(f"expected a whole number from 0 to 65535, not {shown(port)}", option("port"))
    try:
        address = ip_address("127.0.0.1" if host == "localhost" else str(host))
    except ValueError:
        raise ProblemError(
            f"expected localhost or an IP address of this machine, not {shown(host)}", option("host")
        ) from None
    family = socket.AF_INET6 if address.version == 6 else socket.AF_INET
    try:
        with socket.create_server((str(address), port), family=family) as listener:
            return str(address), listener.getsockname()[1]
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        remedy = f"choose another {option('port')} or {option('host')}"
        raise ProblemError(f"cannot listen on {host}, port {port}: {cause}; {remedy}") from None


def _announce(server: subprocess.Popen[bytes], host: str, port: int) -> None:
    """Print the page's address as soon as the server accepts connections."""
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
