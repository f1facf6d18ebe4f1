"""The notation for the forms of a command.

    <name>      a word drawn from the vocabulary
    (a | b)     one of them
    [a | b]     one of them, or nothing
    (a)+        one to three times
    (a)#        as many times as <n> says, which is one number throughout a form
    a ; b       two calls, one straight after the other

A form that starts with ! is never mutated, because a change would make its outcome a matter of
chance or leave the connection in another mode. One that starts with = is also compared exactly.
"""
import re

TOKEN = re.compile(r"\)[+#]|[()\[\]|]|[^\s()\[\]|]+")
CLOSERS = {"]", ")", ")+", ")#"}


class Form:
    def __init__(self, text):
        self.exact = text[0] == "="
        self.fixed = text[0] in "!="
        self._calls = [_parse(iter(TOKEN.findall(part) + [")"]))
                       for part in text.lstrip("!=").split(" ; ")]

    def expand(self, words):
        """The arguments of each call. `words` is a vocabulary.Words."""
        return [list(_expand(call, words)) for call in self._calls]


def forms(text):
    """One form a line. A line that is indented further continues the one before."""
    return [Form(line.strip()) for line in re.sub(r"\n {5,}", " ", text).strip().splitlines()]


def _parse(tokens):
    choices = [[]]
    while (token := next(tokens)) not in CLOSERS:
        if token == "|":
            choices.append([])
        else:
            choices[-1].append(_parse(tokens) if token in ("(", "[") else token)
    return token, choices


def _expand(group, words):
    closer, choices = group
    if closer == "]":
        times = words.random.random() < 0.4
    elif closer == ")+":
        times = words.random.randint(1, 3)
    else:
        times = words.count if closer == ")#" else 1
    for _ in range(times):
        for item in words.random.choice(choices):
            if isinstance(item, tuple):
                yield from _expand(item, words)
            else:
                yield words.draw(item[1:-1]) if item[0] == "<" else item
