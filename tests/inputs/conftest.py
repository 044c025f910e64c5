from types import SimpleNamespace

import pytest

import caliop
from caliop import simulate
from caliop.detection.regrid import regrid


@pytest.fixture(scope="package")
def clean(tmp_path_factory):
    """Smoke above stratocumulus, with all that is made from it."""
    folder = tmp_path_factory.mktemp("datasets")
    path = simulate.write_granule(folder, "2008-08-11T00:46:00", 360, seed=11)
    l1 = caliop.open_granule(path).load()
    p, layers = caliop.aggregate(l1), caliop.find_layers(l1)
    workspace = caliop.Workspace(folder / "workspace")
    workspace.ingest(path, jobs=1)
    workspace.own_layers.store(jobs=1)
    return SimpleNamespace(
        path=path,
        workspace=workspace,
        l1=l1,
        p=p,
        stored=workspace.profiles(workspace.granules(kind="backscatter").index[0]),
        layers=layers,
        noise=caliop.estimate_noise(p),
        cells=regrid(layers, p),
        mask=caliop.detect(p, "equal-false-alarm"),
        other=caliop.detect(p, "fixed"),
        excess=p.backscatter - p.molecular,
        found=workspace.occurrence("wu2011"),
    )
