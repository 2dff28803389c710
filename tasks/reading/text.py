import unicodedata


def fold(name: str) -> str:
    return " ".join(unicodedata.normalize("NFC", name).split()).casefold()
