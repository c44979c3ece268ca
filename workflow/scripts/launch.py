"""Run a script of this folder as one job: `launch.py SCRIPT[:VARIANT] ARGUMENT...`.

With a variant, the job goes to the warm worker of that name, which is started on first use. Without
one, or if no worker answers, it runs in a process of its own. See `lanolem.study.jobs.worker`.

This file runs for every job, under `python -S`, so it imports next to nothing.
"""

import os
import sys

HERE = os.path.dirname(os.path.abspath(__file__))  # noqa: PTH100, PTH120
RUN = "--run"


def hand_over(name: str, arguments: list[str]) -> int | None:
    """The exit status of the job in a worker, or None if no worker took it."""
    import _socket

    folder = os.environ.get("LANOLEM_WORKERS")
    if not folder or ":" not in name:
        return None
    address = f"{folder}/{name}"
    connection = _socket.socket(_socket.AF_UNIX)
    try:
        if not os.access(address, os.F_OK):
            start_worker(name, address)
        connection.connect(address)
        streams = b"".join(number.to_bytes(4, sys.byteorder) for number in (1, 2))
        connection.sendmsg([b"+"], [(_socket.SOL_SOCKET, _socket.SCM_RIGHTS, streams)])
        connection.sendall(ascii(arguments).encode() + b"\n")
        if not connection.recv(1):
            return None
    except OSError:
        return None
    status = connection.recv(1)
    return status[0] if status else 1


def start_worker(name: str, address: str) -> None:
    """Listen before the worker is warm, so that jobs simply queue until it is."""
    import contextlib
    import socket
    import subprocess

    with socket.socket(socket.AF_UNIX) as listener, contextlib.suppress(FileExistsError):
        private = f"{address}.{os.getpid()}"
        listener.bind(private)
        listener.listen(socket.SOMAXCONN)
        os.link(private, address)  # Of several launchers at once, one wins.
        number = listener.fileno()
        command = [sys.executable, "-P", __file__, RUN, str(number), name]
        subprocess.Popen(command, pass_fds=[number], stdin=subprocess.DEVNULL)


def run(listener: str, name: str, *arguments: str) -> None:
    """Be the worker if there is a listener, and else the job itself."""
    import socket

    sys.path.insert(0, os.path.normpath(f"{HERE}/../.."))  # the code that was fingerprinted
    from lanolem.study.jobs import worker

    stem, _, variant = name.partition(":")
    script = f"{HERE}/{stem}.py"
    if listener:
        owner = int(os.environ["LANOLEM_OWNER"])
        worker.serve(script, variant, socket.socket(fileno=int(listener)), owner)
    else:
        sys.exit(worker.run_alone(script, list(arguments)))


def main(name: str, *arguments: str) -> None:
    if name == RUN:
        run(*arguments)
    elif (status := hand_over(name, list(arguments))) is not None:
        os._exit(status)
    else:
        os.execv(sys.executable, [sys.executable, "-P", __file__, RUN, "", name, *arguments])


if __name__ == "__main__":
    main(*sys.argv[1:])
