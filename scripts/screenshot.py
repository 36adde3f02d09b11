"""Save the top of a visualization as a PNG: ``python scripts/screenshot.py demo/report.qzv docs/report.png``.

It needs Playwright, and Chromium on PATH.
"""

import argparse
import shutil
import tempfile
import zipfile
from pathlib import Path

from playwright.sync_api import sync_playwright

WIDTH = 1200
OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-quic",
    "--disable-sync",
]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("visualization", type=Path, help="a .qzv made by this plugin")
    parser.add_argument("png", type=Path)
    arguments = parser.parse_args()
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    with tempfile.TemporaryDirectory() as scratch, sync_playwright() as playwright:
        with zipfile.ZipFile(arguments.visualization) as archive:
            archive.extractall(scratch)
        (index,) = Path(scratch).glob("*/data/index.html")
        browser = playwright.chromium.launch(executable_path=chromium, args=OFFLINE)
        page = browser.new_page(viewport={"width": WIDTH, "height": 800}, device_scale_factor=1.5)
        page.goto(index.as_uri())
        page.wait_for_selector("body[aria-busy=false]")
        # Down to the end of the first figure of taxa, so that nothing is cut through.
        first = page.locator("section figure").first.bounding_box()
        clip = {"x": 0, "y": 0, "width": WIDTH, "height": first["y"] + first["height"] + 20}
        page.screenshot(path=arguments.png, full_page=True, clip=clip)
        browser.close()


if __name__ == "__main__":
    main()
