"""Cubes behind HTTP and S3 servers that these tests start on loopback."""

import pickle
import re
import shutil
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote

import botocore.session
import pytest
import xarray as xr
from moto.server import ThreadedMotoServer

import eegx
from eegx.cube import limits, remote
from support import snapshot


class Handler(BaseHTTPRequestHandler):
    def do_HEAD(self):
        self.do_GET(with_body=False)

    def do_GET(self, with_body=True):
        server = self.server
        path, _, query = self.path.partition("?")
        file = server.folder / unquote(path).lstrip("/")
        if server.answers or path.startswith("/moved/"):
            status, headers = server.answers.pop(0) if server.answers else (302, {"Location": self.path[6:]})
            self.send_response_only(status)
            for item in {**headers, "Content-Length": "0"}.items():
                self.send_header(*item)
            self.end_headers()
            return
        # As with a signed address, the query must be spelt as it was given, and is valid only for GET.
        refusal = 403 if query != server.query or (query and not with_body) else server.refusal
        if refusal or not file.is_file():
            self.send_error(refusal or server.missing)
            return
        data = file.read_bytes()
        span = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", "")) if server.ranges else None
        body = data[int(span[1]) : int(span[2]) + 1] if span else data
        self.send_response(206 if span else 200)
        self.send_header("Content-Length", str(len(body)))
        if span and server.query:
            self.send_header("Content-Range", f"bytes {span[1]}-{int(span[1]) + len(body) - 1}/{len(data)}")
        self.end_headers()
        if with_body:
            dropped, server.drops = server.drops > 0, server.drops - 1
            server.sent.append((self.path, len(body)))
            self.wfile.write(body[: len(body) // 2] if dropped else body)

    def log_message(self, *arguments):
        pass


@pytest.fixture
def server(store, tmp_path, monkeypatch):
    monkeypatch.setattr(remote, "_RETRY_PAUSES", (0, 0))
    eegx.pack(eegx.open(store), tmp_path / "cube.zip")
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        vars(server).update(
            folder=tmp_path, ranges=True, drops=0, refusal=None, sent=[], missing=404, query="", answers=[]
        )
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.mark.parametrize("ranges", [True, False])
@pytest.mark.parametrize("name", ["cube.zarr", "cube.zarr/", "cube.zip"])
def test_a_cube_opens_over_http(cube, server, name, ranges):
    server.ranges = ranges
    opened = pickle.loads(pickle.dumps(eegx.open(f"{server.url}/{name}")))
    xr.testing.assert_identical(opened.compute(), cube)
    xr.testing.assert_equal(opened.sel(time=slice(2, 3)), cube.sel(time=slice(2, 3)))
    assert eegx.verify(f"{server.url}/{name}") == []


def test_a_bids_root_opens_over_http(cube, server, tmp_path):
    eegx.save(cube, tmp_path / "study" / "derivatives" / "eegx" / "cube.zarr")
    xr.testing.assert_equal(eegx.open(f"{server.url}/study"), cube)


@pytest.mark.parametrize("name", ["study", "moved/study/", "files/7/content", "moved/cube.zip"])
def test_a_repository_with_signed_addresses_and_403_for_missing_keys(cube, server, tmp_path, name):
    eegx.save(cube := cube.assign({"a #b?": cube.eeg * 2}), tmp_path / "study/derivatives/eegx/cube.zarr")
    (tmp_path / "files" / "7").mkdir(parents=True)
    shutil.copy(tmp_path / "cube.zip", tmp_path / "files" / "7" / "content")
    server.missing, server.query = 403, "token=secret&part=a::b" if "moved" in name else "token=secret%2F%7E"
    url = f"{server.url}/{name}?{server.query}"
    xr.testing.assert_equal(eegx.open(url).eeg, cube.eeg)
    assert eegx.verify(url) == []
    with pytest.raises(eegx.EegxError, match="credentials") as caught:
        eegx.open(url + "x")
    assert "secret" not in str(caught.value)


def test_an_expired_address_is_not_taken_for_lost_files(server):
    opened = eegx.open(f"{server.url}/cube.zarr")
    server.refusal = 403
    with pytest.raises(eegx.EegxError, match="credentials"):
        opened.compute()


def test_the_wait_that_a_server_asks_for_is_kept(server, monkeypatch):
    waits = []
    monkeypatch.setattr(remote, "sleep", waits.append)
    dated = {"Date": "Mon, 01 Jan 2001 10:00:00 GMT", "Retry-After": "Mon, 01 Jan 2001 10:00:45 GMT"}
    server.answers = [(429, {"Retry-After": "6"})] * 4 + [(503, dated), (429, {"Retry-After": "soon"})]
    eegx.open(f"{server.url}/cube.zip")
    assert waits == [6, 6, 6, 6, 45, 0]
    server.answers = [(429, {"Retry-After": "86400"})]
    with pytest.raises(eegx.EegxError, match="wait of 86400 s"):
        eegx.open(f"{server.url}/cube.zarr")


def test_an_answer_is_read_only_up_to_its_limit(server, monkeypatch):
    server.ranges = False
    for limit, name in [("UNRANGED_BYTES", "cube.zip"), ("DESCRIPTION_BYTES", "cube.zarr")]:
        monkeypatch.setattr(limits, limit, 1000)
        with pytest.raises(eegx.EegxError, match="limit of 1,000 bytes"):
            eegx.open(f"{server.url}/{name}")


def test_a_manifest_is_read_from_a_url(cube, server, tmp_path):
    eegx.write_manifest(cube, tmp_path / "theirs.json")
    server.query = "download=1"
    assert eegx.diff(cube, f"{server.url}/theirs.json?download=1") == []


def test_only_the_selected_second_of_the_selected_trial_is_fetched(store, server):
    opened = eegx.open(f"{server.url}/cube.zarr")
    assert not [path for path, _ in server.sent if path.startswith("/cube.zarr/eeg/")]
    server.sent.clear()
    opened.eeg.sel(subject="1", trial=2, time=slice(3, 3.9)).compute()
    ((path, size),) = server.sent
    assert path == "/cube.zarr/eeg/c/0/0/1/0/0"
    assert size < (store / "eeg/c/0/0/1/0/0").stat().st_size / 8


def test_only_the_selected_trial_of_an_archive_is_fetched(server, tmp_path):
    opened = eegx.open(f"{server.url}/cube.zip")
    opened.eeg.sel(subject="2", trial=3).compute()
    assert sum(size for _, size in server.sent) < (tmp_path / "cube.zip").stat().st_size / 3


@pytest.mark.parametrize("name", ["cube.zarr", "cube.zip"])
def test_a_dropped_connection_is_retried_and_then_an_error(cube, server, name):
    trial = eegx.open(f"{server.url}/{name}").eeg.sel(subject="1", trial=2)
    server.drops = 2
    xr.testing.assert_equal(trial, cube.eeg.sel(subject="1", trial=2))
    server.drops = 50
    with pytest.raises(eegx.EegxError, match=r"could not be fetched.*the connection"):
        trial.compute()


def test_what_a_server_lacks_or_refuses_is_an_error(server, store):
    (store / "eeg/c/0/0/0/0/0").unlink()
    with pytest.raises(eegx.EegxError, match="subject 1, session 1, trial 1"):
        eegx.open(f"{server.url}/cube.zarr").compute()
    with pytest.raises(eegx.EegxError, match="holds no cube"):
        eegx.open(f"{server.url}/other.zarr")
    with pytest.raises(eegx.EegxError, match="does not exist"):
        eegx.open(f"{server.url}/other.zip")
    server.answers = [(403, {}), *[(404, {})] * 4, (403, {})]
    with pytest.raises(eegx.EegxError, match="credentials"):
        eegx.open(f"{server.url}/private/content")
    server.refusal = 403
    with pytest.raises(eegx.EegxError, match="credentials"):
        eegx.open(f"{server.url}/cube.zip")


def test_a_cube_opens_from_s3(cube, store, tmp_path, monkeypatch):
    for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
        monkeypatch.setenv(name, "testing")
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    eegx.pack(cube, tmp_path / "cube.zip")
    s3 = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    s3.start()
    try:
        options = {"endpoint_url": "http://{}:{}".format(*s3.get_host_and_port())}
        client = botocore.session.Session().create_client("s3", region_name="us-east-1", **options)
        client.create_bucket(Bucket="lab")
        for key, data in snapshot(tmp_path).items():
            client.put_object(Bucket="lab", Key=key.as_posix(), Body=data)
        client.copy_object(Bucket="lab", Key="content", CopySource="lab/cube.zip")
        assert eegx.diff(eegx.open("s3://lab/content", storage_options=options), cube) == []
        with pytest.raises(eegx.EegxError, match="holds no cube"):
            eegx.open("s3://lab", storage_options=options)
        client.delete_object(Bucket="lab", Key="cube.zarr/eeg/c/1/0/1/0/0")
        xr.testing.assert_identical(eegx.open("s3://lab/cube.zip", storage_options=options).compute(), cube)
        opened = eegx.open("s3://lab/cube.zarr", storage_options=options)
        xr.testing.assert_equal(opened.sel(subject="1"), cube.sel(subject="1"))
        with pytest.raises(eegx.EegxError, match="subject 2, session 1, trial 2"):
            opened.compute()
    finally:
        s3.stop()
