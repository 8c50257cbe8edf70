"""The page as a browser lays it out."""

import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

import simstudy

BROWSER = shutil.which("chromium") or shutil.which("chromium-browser")
FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
# The report allows no script of its own, so a second page holds it in frames and takes the measurements.
PROBE = """<!DOCTYPE html><meta charset="utf-8"><pre></pre><script>
const found = {};
for (const width of [360, 1280]) {
  const frame = document.createElement("iframe");
  frame.style.width = width + "px";
  frame.srcdoc = PAGE;
  frame.onload = () => {
    const page = frame.contentDocument, root = page.documentElement;
    for (const details of page.querySelectorAll("details")) details.open = true;
    found[width] = {
      overflow: root.scrollWidth - root.clientWidth,
      scales: [...page.images].map(image => image.naturalWidth && image.clientWidth / image.naturalWidth),
      scrolling: [...page.querySelectorAll("figure .wide")].filter(box => box.scrollWidth > box.clientWidth).length,
      requests: frame.contentWindow.performance.getEntriesByType("resource").length,
      scripts: page.scripts.length,
      broken: [...page.links].filter(link => !page.querySelector(link.getAttribute("href"))).length,
      styled: frame.contentWindow.getComputedStyle(page.querySelector("nav")).display == "flex",
    };
    document.querySelector("pre").textContent = JSON.stringify(found);
  };
  document.documentElement.append(frame);
}
</script>"""


@pytest.mark.skipif(BROWSER is None, reason="needs Chromium")
def test_wide_and_narrow(report, tmp_path):
    def statistic(x):
        return {"<script>alert(1)</script>" + "long" * 30: x[0, 0]}

    study = {"structure": ["ar1", "exchangeable"], "dimension": [3, 30], "rho": [0.1, 0.5], "replicates": 20}
    simstudy.run(study | {"factorization": ["cholesky", "eigen"], "statistic": statistic, "output": "run"})
    page = report("run")
    Path("probe.html").write_text(PROBE.replace("PAGE", json.dumps(page.source).replace("<", r"\u003c")), "utf-8")
    as_root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    command = [BROWSER, *FLAGS, *as_root, f"--user-data-dir={tmp_path / 'profile'}", "--dump-dom"]
    dom = subprocess.run([*command, (tmp_path / "probe.html").as_uri()], capture_output=True, check=True, timeout=90)
    found = json.loads(re.search(rb"<pre>(.*?)</pre>", dom.stdout)[1])
    for width, smallest in (("360", 0.67), ("1280", 0.99)):
        seen = found[width]
        assert seen["styled"] and [seen[key] for key in ("overflow", "requests", "scripts", "broken")] == [0] * 4
        assert len(seen["scales"]) == 3 and min(seen["scales"]) >= smallest
    assert found["1280"]["scrolling"] == 0
