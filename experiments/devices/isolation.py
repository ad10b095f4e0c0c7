"""Keeping the TPU's library off the network.

Once loaded, libtpu looks for a cloud's metadata server unless it is told not to. So it is told, and runs
without a network as well. Nothing here imports JAX, which could load it.
"""

import os
import shutil
import socket
import sys

VARIABLES = {
    "TPU_SKIP_MDS_QUERY": "1",
    "TPU_WORKER_HOSTNAMES": "localhost",
    "TPU_WORKER_ID": "0",
    "TPU_ACCELERATOR_TYPE": "v5litepod-4",
    "ENABLE_RUNTIME_UPTIME_TELEMETRY": "0",
    "JAX_PLATFORMS": "cpu",
}


def has_variables():
    return all(os.environ.get(name) == value for name, value in VARIABLES.items())


def require():
    """End the process unless it has the variables, and no network interface but the loopback."""
    if not has_variables() or {name for _, name in socket.if_nameindex()} - {"lo"}:
        sys.exit("Refusing to load a device's compiler: this process is not cut off from the network.")


def enter():
    """Start this command again in a network namespace of its own, unless that has been done."""
    if not has_variables():
        if shutil.which("unshare") is None:
            sys.exit(
                "Refusing to load a device's compiler: Linux's unshare is needed to cut off the network."
            )
        rights = [] if os.geteuid() == 0 else ["--map-root-user"]
        command = ["unshare", "-n", *rights, sys.executable, *sys.orig_argv[1:]]
        os.execvpe("unshare", command, os.environ | VARIABLES)
    require()
