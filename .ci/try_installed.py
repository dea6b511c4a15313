"""Run the installed demo, then retrain through the API and fetch the page's assets."""

import re
import subprocess
import sys
import time
from pathlib import Path

import httpx

command = str(Path(sys.executable).with_name("inflowcast"))
started = time.monotonic()
with subprocess.Popen([command, "demo", "--port", "0"], stdout=subprocess.PIPE, text=True) as demo:
    try:
        curl = next(line for line in demo.stdout if "curl" in line)
        assert any("ats alert raised" in line for line in demo.stdout)
        print(f"the demo raised an alert after {time.monotonic() - started:.0f} s")
        token, url = re.search(r"'Authorization: (.*)' (http://[^/]+)", curl).groups()
        client = httpx.Client(base_url=url, headers={"Authorization": token}, timeout=60)
        for page in ("/", "/docs"):
            reply = client.get(page).raise_for_status()
            assets = re.findall(r'(?:src|href)="([^"#:]+\.\w+)"', reply.text)
            assert assets, page
            for asset in assets:
                client.get(reply.url.join(asset)).raise_for_status()
        job = client.post("/api/v1/admin/sites/demo/train", json={"model": "persistence"}).json()
        while job["state"] in ("queued", "running") and time.monotonic() - started < 600:
            time.sleep(0.5)
            job = client.get(f"/api/v1/admin/jobs/{job['id']}").json()
        assert job["state"] == "succeeded", job
    finally:
        demo.terminate()
        demo.communicate()

without_extra = subprocess.run(
    [command, "radar", "--catchment", __file__, __file__], capture_output=True, text=True
)
assert "'radar' extra" in without_extra.stderr, without_extra.stderr
print("the installed wheel works")
