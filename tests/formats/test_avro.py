"""Avro, against a stand-in for the registry on loopback."""

import base64
import io
import json
import threading
from datetime import UTC, datetime
from decimal import Decimal
from http.server import BaseHTTPRequestHandler, HTTPServer

import fastavro
import pytest

from streamvol.errors import SettingsError, StreamvolError
from streamvol.formats.messages import MessageDecoder
from tests.formats.reading import at, listed, options

MONEY = {"type": "bytes", "logicalType": "decimal", "precision": 9, "scale": 2}
QUOTE = {"type": "record", "name": "Quote", "fields": [{"name": "price", "type": ["null", MONEY]}]}


def trade(quote):
    stamp = {"type": "long", "logicalType": "timestamp-micros"}
    fields = [{"name": "ts", "type": stamp}, {"name": "quote", "type": quote}]
    return {"type": "record", "name": "Trade", "fields": fields}


REFERENCE = {"name": "Quote", "subject": "quote", "version": 3}
ENTRIES = {
    "/schemas/ids/1": {"schema": json.dumps(trade("Quote")), "references": [REFERENCE]},
    "/subjects/quote/versions/3": {"schema": json.dumps(QUOTE)},
    "/schemas/ids/2": {"schema": '"string"'},
    "/schemas/ids/3": {"schema": "syntax = 1", "schemaType": "PROTOBUF"},
}


def framed(number, schema, datum):
    fastavro.schemaless_writer(body := io.BytesIO(), schema, datum)
    return b"\0" + number.to_bytes(4) + body.getvalue()


MOMENT = datetime(2026, 1, 5, 14, 30, 0, 123456, UTC)
TRADE = framed(1, trade(QUOTE), {"ts": MOMENT, "quote": {"price": Decimal("187.31")}})


@pytest.fixture
def registry():
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            server.asked.append((self.path, self.headers["Authorization"]))
            self.send_response(server.failure or (200 if self.path in ENTRIES else 404))
            self.end_headers()
            entry = ENTRIES.get(self.path, {"error_code": 40403})
            self.wfile.write(b"down" if server.failure else json.dumps(entry).encode())

        def log_message(self, *args):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.asked, server.failure = [], None
        server.url = f"http://me:s%40cret@127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


def test_values_and_keys_are_read_with_one_request_a_schema(registry):
    decoder = MessageDecoder(options(schema_registry=registry.url))
    decoded = decoder.decode([TRADE] * 3, [framed(2, "string", "AAPL")] * 3)
    assert listed(decoded.ticks) == [("AAPL", at("2026-01-05T14:30:00.123456"), 187.31)] * 3
    assert len(registry.asked) == 3
    assert registry.asked[0][1] == "Basic " + base64.b64encode(b"me:s@cret").decode()


def test_a_bad_message_is_rejected_alone(registry):
    bad = [TRADE[:-2], TRADE + b"x", b"\0\0\0\0\x09x", b"\0\0\0\0\x03x"]
    decoded = MessageDecoder(options(schema_registry=registry.url)).decode([*bad, TRADE])
    causes = ["does not fit", "left over", "no schema 9", "PROTOBUF"]
    assert all(c in r.cause for c, r in zip(causes, decoded.rejects, strict=True))
    assert decoded.rows.tolist() == [4]


@pytest.mark.parametrize("status", [401, 404, 500])
def test_a_failing_registry_loses_no_message_and_shows_no_password(registry, status):
    decoder = MessageDecoder(options(schema_registry=registry.url))
    registry.failure = status
    with pytest.raises(StreamvolError, match=f"status {status}") as caught:
        decoder.decode([TRADE])
    assert "cret" not in str(caught.value)
    registry.failure = None
    assert len(decoder.decode([TRADE]).ticks) == 1


def test_only_a_web_address_is_taken():
    with pytest.raises(SettingsError, match="http"):
        MessageDecoder(options(schema_registry="registry"))
