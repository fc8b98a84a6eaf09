import pytest
from sklearn.decomposition import TruncatedSVD
from sklearn.feature_extraction.text import TfidfVectorizer

from tests.measures.runs import read


@pytest.fixture(scope="session")
def reuters_lsa(shared_data):
    texts = [text for text in read(shared_data / "reuters21578.jsonl.gz", "text") if text][:3000]
    return TruncatedSVD(100, random_state=0).fit_transform(TfidfVectorizer().fit_transform(texts))
