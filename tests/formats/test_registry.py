from hydrovault.formats.model import FormatId
from hydrovault.formats.registry import FORMATS


def test_every_id_leads_to_its_own_format():
    assert {key: FORMATS[key].id for key in FORMATS} == {
        key: key for key in FormatId if key not in (FormatId.PLAIN, FormatId.GZIP)
    }
