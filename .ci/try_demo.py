"""Runs an installed `tremord demo` until it has raised an alarm and served its page with all it links to."""

import re
import subprocess
import sys
import threading
import urllib.request

TIMEOUT_S = 400


def fetch(url: str) -> str:
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(url, timeout=30) as reply:
        return reply.read().decode(errors="replace")


def main(program: str) -> None:
    with subprocess.Popen([program, "demo", "--listen", "127.0.0.1:0"], stdout=subprocess.PIPE) as demo:
        deadline = threading.Timer(TIMEOUT_S, demo.kill)
        deadline.start()
        try:
            output = ""
            while not re.search(r"demo-\d{8}T", output):
                output += demo.stdout.readline().decode() or sys.exit(f"no alarm came:\n{output}")
            print(output, end="")
            url = re.search(r"http://\S+/", output)[0]
            for asset in re.findall(r'(?:src|href)="/?([\w/.-]+\.\w+)"', fetch(url)):
                fetch(url + asset)
        finally:
            deadline.cancel()
            demo.terminate()
            demo.communicate(timeout=60)
    sys.exit(demo.returncode)


if __name__ == "__main__":
    main(sys.argv[1])
