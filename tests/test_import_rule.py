import subprocess
import sys
from pathlib import Path

import pytest

CHECK = Path(__file__).parents[1] / ".ci" / "check_imports.py"


@pytest.mark.parametrize(
    ("file", "code", "is_allowed"),
    [
        ("tasks/a.py", "from ..warehouse import panels", True),
        ("warehouse/a.py", "from ..tasks import keys", False),
        ("sources/tabular/a.py", "from ... import flows", False),
        ("quantfactor/models/a.py", "def f():\n    import duckdb", False),
        ("quantfactor/a.py", "from quantfactor.schemas.tables import TABLES", False),
        ("quantfactor/a.py", "from quantfactor.panel.panel import Panel", False),
        ("quantfactor/study/a.py", "from quantfactor.panel.rows import sections", True),
        ("quantfactor/study/a.py", "from quantfactor.forecast.returns import mixture", False),
        ("quantfactor/panel/rows/a.py", "from ..panel import Panel", False),
        ("quantfactor/sorts/a.py", "from quantfactor import QRPCA", False),
        ("quantfactor/models/new/a.py", "from quantfactor.models.new import b", True),
        ("quantfactor/models/new/a.py", "from quantfactor.models.latent import study", True),
        ("quantfactor/models/new/a.py", "from quantfactor.models.qr_pca import study", False),
        ("quantfactor/models/latent/a.py", "from quantfactor.models.cqfm import study", False),
        ("quantfactor/results/a.py", "import matplotlib", False),
    ],
)
def test_the_check_refuses_imports_that_point_up(tmp_path, file, code, is_allowed):
    (tmp_path / file).parent.mkdir(parents=True)
    (tmp_path / file).write_text(code)
    result = subprocess.run([sys.executable, CHECK, tmp_path], capture_output=True, text=True)
    assert (result.returncode, f"{file}:" in result.stderr) == (int(not is_allowed), not is_allowed)
