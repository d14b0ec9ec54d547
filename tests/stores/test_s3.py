"""S3's own ways: signatures, addresses, credentials, permissions and faults."""

from dataclasses import replace
from datetime import UTC, datetime

import pytest
from botocore.auth import S3SigV4Auth
from botocore.awsrequest import AWSRequest
from botocore.credentials import Credentials

from hydrovault.errors import InvalidRequestError, StoreError
from hydrovault.stores import Access, ColdObjectError, StoreSpec, open_store, retry, s3_signing
from tests.support.scripted import forward, refusal
from tests.support.vault import run


@pytest.fixture
def behind(s3, bucket, serve):
    """Gives a store, and the server before the real one at which `meddle` may answer first."""

    def make(meddle=lambda seen: None, **access):
        server = serve(lambda seen: meddle(seen) or forward(seen, s3.direct_url))
        return open_store(StoreSpec(bucket, access=Access(server.url, **access))), server

    with retry.retrying_as_a_job(lambda: None):
        yield make


def upload(store, key="a"):
    begun = store.begin_upload(key)
    return store.complete_upload(begun, [store.upload_part(begun, 1, b"part")], overwrite=False)


def test_the_signature_is_the_one_that_botocore_makes(monkeypatch):
    url = (
        "https://b.s3.eu-west-1.amazonaws.com/a%20b/%C3%A9%2B~?partNumber=1&uploadId=a%2Fb&uploads="
    )
    headers = {"if-none-match": "*", "x-amz-checksum-crc32": "AAAAAA==", "x-amz-meta": " a  b "}
    ours = s3_signing.signed("PUT", url, headers, s3_signing.Keys("id", "key", "t"), "eu-west-1")
    now = datetime.strptime(ours["x-amz-date"], "%Y%m%dT%H%M%S%z")
    assert abs(now - datetime.now(UTC)).total_seconds() < 60
    theirs = AWSRequest("PUT", url, {k: v for k, v in ours.items() if k != "authorization"})
    theirs.context["timestamp"] = ours["x-amz-date"]
    signer = S3SigV4Auth(Credentials("id", "key", "t"), "s3", "eu-west-1")
    text = signer.string_to_sign(theirs, signer.canonical_request(theirs))
    assert ours["authorization"].endswith(f"Signature={signer.signature(text, theirs)}")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("bucket_name", "region", "endpoint", "url"),
    [
        ("abc", "us-west-2", None, "https://abc.s3.us-west-2.amazonaws.com"),
        ("abc", None, None, "https://abc.s3.us-east-1.amazonaws.com"),
        ("abc", "auto", "https://s3.example/base/", "https://s3.example/base/abc"),
        ("a.b.c", "eu-west-1", None, "https://s3.eu-west-1.amazonaws.com/a.b.c"),
        ("abc", "cn-north-1", None, "https://abc.s3.cn-north-1.amazonaws.com.cn"),
    ],
)
def test_a_bucket_has_one_address_with_or_without_botocore(
    bucket_name, region, endpoint, url, monkeypatch
):
    """No request is made."""
    monkeypatch.delenv("AWS_ENDPOINT_URL")
    spec = StoreSpec(f"s3://{bucket_name}", access=Access(endpoint))
    for find in s3_signing.find_route, s3_signing.configured_route:
        route = find(spec, bucket_name, region)
        assert (route.url, route.keys()) == (url, ("test", "testsecret", None))


def test_a_bucket_in_another_region_is_followed_and_remembered(serve):
    def answer(seen):
        if "/eu-north-1/s3/" in seen.headers["authorization"]:
            return 200, {}, b"x"
        return refusal(301, "PermanentRedirect", x_amz_bucket_region="eu-north-1")

    server = serve(answer)
    store = open_store(StoreSpec("s3://abc", access=Access(server.url)))
    assert [store.read("a", 0, 1), store.read("a", 0, 1)] == [b"x", b"x"]
    assert len(server.seen) == 3


def test_the_settings_of_a_store_reach_its_requests(serve):
    server = serve(lambda seen: (200, {}, b"x"))
    keys = {"access_key": "id", "secret_key": "key", "session_token": "token"}
    keeping = {"storage_class": "GLACIER_IR", "encryption": "aws:kms", "kms_key": "k"}
    access = Access(server.url, region="eu-west-3", requester_pays=True, **keys, **keeping)
    open_store(StoreSpec("s3://abc", access=access)).write("a.hva", [b"x"], overwrite=False)
    put, head = (seen.headers for seen in server.seen)
    assert put["x-amz-storage-class"] == "GLACIER_IR"
    assert put["x-amz-server-side-encryption-aws-kms-key-id"] == "k"
    assert put["x-amz-checksum-crc32"] == "jNwWgw=="
    assert (head["x-amz-request-payer"], head["x-amz-security-token"]) == ("requester", "token")
    assert "Credential=id/" in head["authorization"]
    assert "/eu-west-3/" in head["authorization"]


@pytest.mark.parametrize("checksums", ["when_supported", "when_required"])
def test_bytes_that_change_on_their_way_are_sent_again(behind, s3, monkeypatch, checksums):
    def spoil_the_first(seen):
        if len(server.seen) == 1:
            return forward(replace(seen, body=b"evil"), s3.direct_url)
        return None

    monkeypatch.setenv("AWS_REQUEST_CHECKSUM_CALCULATION", checksums)
    store, server = behind(spoil_the_first)
    store.write("a", [b"good"], overwrite=False)
    assert store.read("a", 0, 4) == b"good"
    assert ("content-md5" in server.seen[0].headers) == (checksums == "when_required")


def test_a_server_that_stores_something_else_is_caught(behind, s3, bucket):
    def add_framing(seen):
        if seen.method == "PUT":
            return 200, {"etag": s3.put(f"{bucket}/a", b"4\r\n" + seen.body)["ETag"]}, b""
        return None

    store, _ = behind(add_framing)
    for overwrite in False, True:
        with pytest.raises(StoreError, match="written with 4 bytes, but holds 7"):
            store.write("a", [b"data"], overwrite=overwrite)


def test_a_conflict_and_an_error_inside_a_success_are_tried_again(behind):
    faults = {
        "PUT": [refusal(409, "ConditionalRequestConflict")],
        "POST": [refusal(200, "InternalError"), None],
    }
    store, _ = behind(lambda seen: (faults.get(seen.method) or [None]).pop())
    assert store.write("small", [b"x"], overwrite=False).size == 1
    assert upload(store).size == 4
    assert faults == {"PUT": [], "POST": []}


def test_an_upload_needs_no_right_to_delete_and_leaves_no_other_version(s3, serve):
    s3.client.create_bucket(Bucket="locked", ObjectLockEnabledForBucket=True)
    server = serve(lambda seen: forward(seen, s3.direct_url))
    with retry.retrying_as_a_job(lambda: None):
        upload(open_store(StoreSpec("s3://locked", access=Access(server.url))))
    versions = s3.client.list_object_versions(Bucket="locked")
    assert [version["Key"] for version in versions["Versions"]] == ["a"]
    assert [seen.method for seen in server.seen] == ["POST", "PUT", "POST", "HEAD"]


@pytest.mark.parametrize("answer", [refusal(403, "AccessDenied"), refusal(501, "NotImplemented")])
def test_a_refusal_to_tidy_up_is_a_warning(behind, caplog, answer):
    store, _ = behind(lambda s: (s.method == "DELETE" or "uploads" in s.target) and answer)
    store.sweep("a")
    assert "unused parts of" in caplog.text


def test_tidying_up_passes_over_an_upload_that_has_just_ended(behind, caplog):
    """Not every server minds, but AWS does."""
    store, server = behind(lambda seen: seen.method == "DELETE" and refusal(404, "NoSuchUpload"))
    uploads = [store.begin_upload("a") for _ in range(2)]
    store.remove_parts("a")
    assert [seen.method for seen in server.seen].count("DELETE") == len(uploads)
    assert not caplog.text


def test_a_missing_permission_is_named(behind):
    store, _ = behind(lambda seen: refusal(403, "AccessDenied"))
    with pytest.raises(StoreError, match=r"AccessDenied.*s3:ListBucket.*requester_pays"):
        store.look_up(["a"])


def test_a_cold_object_is_known_without_reading_it(serve):
    listing = (
        b"<ListBucketResult><Contents><Key>a</Key><Size>1</Size>"
        b"<StorageClass>DEEP_ARCHIVE</StorageClass></Contents></ListBucketResult>"
    )

    def answer(seen):
        if seen.method == "HEAD":
            return 200, {"x-amz-storage-class": "DEEP_ARCHIVE"}, b"x"
        return (200, {}, listing) if "?" in seen.target else refusal(403, "InvalidObjectState")

    store = open_store(StoreSpec("s3://abc", access=Access(serve(answer).url)))
    assert store.stat("a").is_cold
    assert next(store.walk("")).is_cold
    with pytest.raises(ColdObjectError, match="cold storage"):
        store.read("a", 0, 1)


def test_a_cold_archive_can_be_overwritten(vault, behind, bucket, monkeypatch):
    def keep_cold(seen):
        is_read = "range" in seen.headers and seen.target.endswith(".hva")
        return is_read and refusal(403, "InvalidObjectState")

    monkeypatch.setenv("AWS_ENDPOINT_URL", behind(keep_cold)[1].url)
    vault.add("notes.txt", b"x")
    for _ in range(2):
        (result,) = run("compress", vault.raw, bucket, overwrite=True)
        assert (result.outcome, result.error) == ("successful", None)


@pytest.fixture
def keyless(monkeypatch):
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")


@pytest.mark.slow
def test_renewed_credentials_are_read_and_expired_ones_are_named(
    serve, keyless, tmp_path, monkeypatch
):
    def answer(seen):
        is_valid = seen.headers["x-amz-security-token"] == valid
        return (200, {}, b"x") if is_valid else refusal(400, "ExpiredToken")

    def save(token):
        keys = "aws_access_key_id=id\naws_secret_access_key=key"
        (tmp_path / "keys").write_text(f"[default]\n{keys}\naws_session_token={token}\n")

    monkeypatch.setenv("AWS_SHARED_CREDENTIALS_FILE", str(tmp_path / "keys"))
    store = open_store(StoreSpec("s3://abc", access=Access(serve(answer).url)))
    save(valid := "first")
    assert store.stat("a").size == 1
    save(valid := "second")
    assert store.stat("a").size == 1
    valid = "third"
    with pytest.raises(StoreError, match="credentials have expired"):
        store.stat("a")


def test_no_credentials_is_a_clear_error(keyless):
    with pytest.raises(StoreError, match="without credentials; set AWS_ACCESS_KEY_ID"):
        open_store(StoreSpec("s3://abc")).stat("a")


def test_a_wrong_profile_is_a_clear_error(monkeypatch):
    monkeypatch.setenv("AWS_PROFILE", "nobody")
    with pytest.raises(StoreError, match=r"nobody.*AWS_PROFILE"):
        open_store(StoreSpec("s3://abc")).stat("a")


@pytest.mark.slow
@pytest.mark.parametrize(
    "profile", ["", "[default]\nrole_arn=r\ncredential_source=Ec2InstanceMetadata"]
)
def test_the_metadata_service_is_asked_only_when_allowed(
    serve, keyless, tmp_path, monkeypatch, profile
):
    stand_in = serve(lambda _: (404, {}, b""))
    (tmp_path / "config").write_text(profile)
    monkeypatch.setenv("AWS_CONFIG_FILE", str(tmp_path / "config"))
    monkeypatch.setenv("AWS_EC2_METADATA_SERVICE_ENDPOINT", stand_in.url)
    monkeypatch.setenv("AWS_DEFAULTS_MODE", "auto")
    monkeypatch.delenv("AWS_EC2_METADATA_DISABLED")
    for instance_role in False, True:
        with pytest.raises(StoreError, match=None if instance_role else "INSTANCE_ROLE"):
            open_store(StoreSpec("s3://abc", instance_role=instance_role)).stat("a")
        assert bool(stand_in.seen) == instance_role


def test_a_directory_bucket_is_refused():
    with pytest.raises(InvalidRequestError, match="directory bucket"):
        open_store(StoreSpec("s3://data--usw2-az1--x-s3/raw"))


def test_a_listing_goes_on_past_its_first_page(serve):
    def answer(seen):
        key, more = ("b%2B+c", "false") if "token=next" in seen.target else ("a", "true")
        page = (
            f"<ListBucketResult><EncodingType>url</EncodingType><IsTruncated>{more}</IsTruncated>"
            f"<Contents><Key>{key}</Key><Size>1</Size></Contents>"
            "<Contents><Key>folder/</Key><Size>0</Size></Contents>"
            "<NextContinuationToken>next</NextContinuationToken></ListBucketResult>"
        )
        return 200, {}, page.encode()

    store = open_store(StoreSpec("s3://abc", access=Access(serve(answer).url)))
    assert [entry.key for entry in store.walk("")] == ["a", "b+ c"]


def test_a_name_that_is_not_utf8_fails_alone(vault, s3, bucket):
    vault.add("bah\udceda.txt", b"x")
    vault.add("good.txt", b"y")
    outcomes = [result.outcome for result in run("compress", vault.raw, bucket)]
    assert sorted(outcomes) == ["failed", "successful"]
