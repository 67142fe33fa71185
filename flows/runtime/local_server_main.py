"""The script that `LocalServer` runs.

It prints its port, or why that port cannot be used, and serves until its standard input closes.
"""

import os
import socket
import sys
import threading
import time

_STOP_SECONDS = 15


def serve(port: int | None) -> None:
    try:
        listener = socket.create_server(("127.0.0.1", port or 0))
    except OSError as error:
        print(os.strerror(error.errno or 0))
        return
    print(listener.getsockname()[1], flush=True)
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())

    import uvicorn
    from prefect.server.api.server import create_app

    app = create_app(ephemeral=port is None, final=True)
    server = uvicorn.Server(uvicorn.Config(app, log_level="error", lifespan="on", timeout_graceful_shutdown=3))

    def stop_with_parent() -> None:
        os.read(sys.stdin.fileno(), 1)
        server.should_exit = True
        # A parent that was killed cannot end a shutdown that hangs.
        time.sleep(_STOP_SECONDS)
        os._exit(1)

    threading.Thread(target=stop_with_parent, daemon=True).start()
    server.run(sockets=[listener])


if __name__ == "__main__":
    serve(int(sys.argv[1]) if sys.argv[1:] else None)
