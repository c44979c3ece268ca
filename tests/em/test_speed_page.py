import subprocess
import sys
from pathlib import Path

CHECK = """
from benchmarks import records
page = "".join(page.read_text(encoding="utf-8") for page in records.PAGES)
assert page == records.with_tables(page), "run python -m benchmarks"
assert all(f"benchmark {path.stem} " in page for path in records.RESULTS.glob("*.json"))
import benchmarks.__main__
"""


def test_the_speed_page_shows_the_saved_results():
    subprocess.run([sys.executable, "-c", CHECK], cwd=Path(__file__).parents[2], check=True)
