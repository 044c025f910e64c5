"""The server's memory as tabs are opened and closed, on Linux.

python benchmarks/closed_tabs.py WORKSPACE [--page thresholds] [--tabs 200]
"""

import argparse
import asyncio
import sys
from pathlib import Path

from visitor import Visitor

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from dashboard import Server

FORGOTTEN_AFTER = 35  # seconds, by which the server has discarded a closed tab's session


async def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("workspace")
    parser.add_argument("--page", default="thresholds")
    parser.add_argument("--tabs", type=int, default=200)
    options = parser.parse_args()
    with Server("--workspace", options.workspace) as server:
        for opened in range(1, options.tabs + 1):
            visitor = Visitor(server.url)
            await visitor.open(f"page={options.page}")
            visitor.close()
            if opened in (options.tabs // 4, options.tabs):
                await asyncio.sleep(FORGOTTEN_AFTER)
                status = Path(f"/proc/{server.process.pid}/status").read_text()
                print(
                    f"after {opened} tabs  {int(status.split('VmRSS:')[1].split()[0]) // 1000} MB"
                )


if __name__ == "__main__":
    asyncio.run(main())
