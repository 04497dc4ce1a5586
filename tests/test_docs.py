import re
import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *ROOT.glob("docs/*.md")]


def test_the_key_reference_is_current():
    generator = runpy.run_path(str(ROOT / "docs/scenario_keys.py"))
    assert generator["PAGE"].read_text(encoding="utf-8") == generator["render"](), "run docs/scenario_keys.py"


def test_the_manuals_scenario_runs(simulate, tmp_path):
    text = re.search(r"```yaml\n(.*?)```", (ROOT / "docs/scenarios.md").read_text(encoding="utf-8"), re.S)[1]
    (tmp_path / "house.yaml").write_text(text)
    summary = simulate(tmp_path / "house.yaml").summary
    assert summary["demand_kwh"] == pytest.approx(0.7 * 48)
    assert summary["unserved_kwh"] == summary["unconverged_steps"] == 0


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
