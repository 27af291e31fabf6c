from squall.language.source import Source


def expand(file, defines, folder):
    source = Source()
    source.append(file.text, file, 0)
    return source
