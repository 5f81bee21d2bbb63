"""The page's server, as `policyopt.serve` starts it: the arguments are a host and a port."""

import os
import sys
import threading
from ipaddress import ip_address
from pathlib import Path

from streamlit import net_util
from streamlit.web import bootstrap

_SETTINGS = {
    "browser.gatherUsageStats": False,
    "client.showErrorDetails": "none",
    "client.showErrorLinks": False,
    "client.toolbarMode": "minimal",
    "global.developmentMode": False,
    "logger.hideWelcomeMessage": True,
    "logger.level": "warning",
    "runner.magicEnabled": False,
    "runner.postScriptGC": False,
    "server.baseUrlPath": "",
    "server.enableAgentApi": False,
    "server.enableCORS": True,
    "server.enableStaticServing": False,
    "server.enableXsrfProtection": True,
    "server.fileWatcherType": "none",
    "server.headless": True,
    "server.maxUploadSize": 5,
    "server.showEmailPrompt": False,
    # The figures are drawn on white, and this blue is theirs.
    "theme.base": "light",
    "theme.primaryColor": "#0072B2",
}


def settings(host: str, port: int) -> dict[str, object]:
    """Streamlit's options for the page. They override any configuration on the machine."""
    options = {**_SETTINGS, "server.address": host, "server.port": port}
    if ip_address(host).is_loopback:
        # Otherwise a web site could reach the page by pointing its own name at this machine.
        options["server.allowedHosts"] = ["localhost", host]
    return options


def _end_with_parent() -> None:
    """Exit once the parent has. It holds the other end of standard input, which closes however it ends."""
    while os.read(0, 1):
        pass
    os._exit(0)


def _serve(host: str, port: int) -> None:
    """Run Streamlit on the page until this process ends."""
    # Streamlit would ask an outside service for this machine's address, and has no setting against that.
    for lookup in ("get_external_ip", "get_internal_ip"):
        setattr(net_util, lookup, lambda: None)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    flags = {name.replace(".", "_"): value for name, value in settings(host, port).items()}
    bootstrap.load_config_options(flags)
    bootstrap.run(str(Path(__file__).with_name("page.py")), False, [], flags)


if __name__ == "__main__":
    _serve(sys.argv[1], int(sys.argv[2]))
