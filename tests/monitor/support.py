"""Reading what a monitor serves."""

import urllib.error
import urllib.request

from prometheus_client.parser import text_string_to_metric_families

_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def get(url, **headers):
    """The status and the body."""
    try:
        with _DIRECT.open(urllib.request.Request(url, headers=headers), timeout=60) as response:
            return response.status, response.read()
    except urllib.error.HTTPError as error:
        with error:
            return error.code, error.read()


class Scrape:
    def __init__(self, url):
        status, body = get(f"{url}/metrics")
        assert status == 200
        self.text = body.decode()
        self.families = list(text_string_to_metric_families(self.text))
        self.samples = [sample for family in self.families for sample in family.samples]
        assert len({(s.name, *s.labels.items()) for s in self.samples}) == len(self.samples)

    def matching(self, name, **labels):
        name = f"streamvol_{name}"
        return [s for s in self.samples if s.name == name and labels.items() <= s.labels.items()]

    def value(self, name, **labels):
        (sample,) = self.matching(name, **labels)
        return sample.value

    def keys(self, name="forecast_variance"):
        return {sample.labels["key"] for sample in self.matching(name)}
