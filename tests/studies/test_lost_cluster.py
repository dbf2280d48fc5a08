import pytest

import evplan
from evplan.api import tasks, workers

dask = pytest.importorskip("dask")
distributed = pytest.importorskip("distributed")


@pytest.mark.parametrize(
    ("lose", "said"),
    [
        (lambda cluster: cluster.sync(cluster.scheduler.close), "lost the connection"),
        (lambda cluster: cluster.sync(cluster.workers[0].close), "has no workers"),
    ],
)
def test_a_lost_cluster_ends_a_study_in_words(tmp_path, monkeypatch, lose, said):
    write_files = tasks.write_files

    def write_then_lose(*arguments):
        write_files(*arguments)
        monkeypatch.setattr(tasks, "write_files", write_files)
        monkeypatch.setattr(workers, "_PATIENCE", 1)
        lose(cluster)

    monkeypatch.setattr(tasks, "write_files", write_then_lose)
    monkeypatch.setattr(workers, "_WATCH_SECONDS", 0.1)
    monkeypatch.setitem(dask.config.get("distributed.comm.timeouts"), "connect", 1)
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        where = {"out": tmp_path, "scheduler": cluster.scheduler_address}
        with pytest.raises(evplan.InputError, match=f"{said}.* runs are kept"):
            evplan.compare("wu-2017-table-3", "ga", seeds=20, evaluations=20, **where)
