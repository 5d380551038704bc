"""On a cluster a fit survives the loss of a worker, and only sums and the sample come back."""

import multiprocessing
import pickle
import threading

import pytest
from lazy_cases import FEW, MANY, NONPROB, PROB, assert_same

import integrativefpm as fpm
from integrativefpm._lazy import engines

distributed = pytest.importorskip("distributed")


@pytest.fixture
def quick_workers():
    """Workers are forked from a server that has done the imports, which take most of their time."""
    import dask

    if "forkserver" not in multiprocessing.get_all_start_methods():
        yield
        return
    with dask.config.set({"distributed.worker.multiprocessing-method": "forkserver"}):
        modules = [
            "distributed",
            "dask.dataframe",
            "pyarrow.parquet",
            "formulaic",
            "integrativefpm",
        ]
        distributed.utils.get_mp_context().set_forkserver_preload(modules)
        yield


@pytest.mark.usefixtures("quick_workers")
def test_a_worker_is_restarted_during_a_pass(tmp_path, monkeypatch):
    import dask.dataframe

    for place in range(6):
        NONPROB[place::6].to_parquet(tmp_path / f"{place}.parquet", index=False)
    options = {"weights": "weight", "penalty": None}
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            local_directory=str(tmp_path / "workers"),
        ) as cluster,
        distributed.Client(cluster) as client,
    ):

        def wait_once(frame):
            """When armed, one task reports its worker, and stays busy until that is restarted."""
            if distributed.Event("armed").is_set():
                distributed.Event("armed").clear()
                distributed.Queue("busy").put(distributed.get_worker().address)
                distributed.Event("restarted").wait(60)
            return frame

        def restart():
            restarted.update(client.restart_workers([distributed.Queue("busy", client).get(60)]))
            distributed.Event("restarted", client).set()

        def fold(*arguments):
            if len(received) == 2:
                distributed.Event("armed").set()
            received.append(original(*arguments))
            return received[-1]

        received, restarted, original = [], {}, engines.Dask._fold
        monkeypatch.setattr(engines.Dask, "_fold", fold)
        table = dask.dataframe.read_parquet(str(tmp_path / "*.parquet"))
        table = table.map_partitions(wait_once, meta=table._meta)
        thread = threading.Thread(target=restart)
        thread.start()
        streamed = fpm.integrative_fpm(f"y ~ {MANY}", table, PROB, **options)
        thread.join()
        sample, *sums = received
        grouped = fpm.ipw(f"y ~ {FEW}", table, PROB, **options)

    assert list(restarted.values()) == ["OK"]
    assert_same(streamed, fpm.integrative_fpm(f"y ~ {MANY}", NONPROB, PROB, **options))
    assert_same(grouped, fpm.ipw(f"y ~ {FEW}", NONPROB, PROB, **options))
    assert len(sample.frame) < len(NONPROB) / 4
    assert all(len(pickle.dumps(each)) < 20_000 for each in [*sums, received[-1]])
