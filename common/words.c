#include "common/words.h"

#include <ctype.h>
#include <stdio.h>

#include "common/memory.h"

static const char escape_letters[] = "nrtba";
static const char escaped_bytes[] = "\n\r\t\b\a";

static bool is_space(char byte)
{
    return byte == ' ' || (byte >= '\t' && byte <= '\r');
}

/* Redis skips a form feed or vertical tab between words, but keeps one that is inside a word. */
static bool ends_bare_word(char byte)
{
    return is_space(byte) && byte != '\f' && byte != '\v';
}

static char take(struct slice *line)
{
    line->length--;
    return *line->data++;
}

static int hex_value(char digit)
{
    return digit <= '9' ? digit - '0' : (digit | 0x20) - 'a' + 10;
}

/* Takes what follows a backslash within double quotes. */
static char take_escape(struct slice *line)
{
    char letter = take(line);
    if (letter == 'x' && line->length >= 2 && isxdigit((unsigned char)line->data[0]) &&
        isxdigit((unsigned char)line->data[1])) {
        int high = hex_value(take(line));
        return (char)(high * 16 + hex_value(take(line)));
    }
    const char *known = memchr(escape_letters, letter, sizeof(escape_letters) - 1);
    if (known)
        return escaped_bytes[known - escape_letters];
    return letter;
}

static enum words_result take_quoted(struct slice *line, char quote, char *out, size_t *length)
{
    while (line->length > 0) {
        char byte = take(line);
        if (byte == quote)
            return line->length == 0 || is_space(*line->data) ? WORDS_WORD : WORDS_UNBALANCED;
        if (byte == '\\' && line->length > 0 && (quote == '"' || *line->data == quote))
            byte = take_escape(line);
        out[(*length)++] = byte;
    }
    return WORDS_UNBALANCED;
}

enum words_result words_next(struct slice *line, char *out, size_t *length)
{
    *length = 0;
    while (line->length > 0 && is_space(*line->data))
        take(line);
    if (line->length == 0)
        return WORDS_END;

    while (line->length > 0 && !ends_bare_word(*line->data)) {
        char byte = take(line);
        if (byte == '"' || byte == '\'')
            return take_quoted(line, byte, out, length);
        out[(*length)++] = byte;
    }
    return WORDS_WORD;
}

static bool is_control(unsigned char byte)
{
    return byte < ' ' || byte == 0x7f;
}

static bool needs_quotes(struct slice word)
{
    for (size_t i = 0; i < word.length; i++) {
        if (is_control(word.data[i]) || strchr(" \"'\\#", word.data[i]))
            return true;
    }
    return word.length == 0;
}

char *words_quote(struct slice word)
{
    enum {
        LONGEST_ESCAPE = sizeof("\\xff") - 1
    };
    /* The extra item is room for two quotes and the NUL. */
    char *text = memory_new(word.length + 1, LONGEST_ESCAPE);
    if (!needs_quotes(word))
        return memcpy(text, word.data, word.length);

    char *next = text;
    *next++ = '"';
    for (size_t i = 0; i < word.length; i++) {
        unsigned char byte = word.data[i];
        const char *known = memchr(escaped_bytes, byte, sizeof(escaped_bytes) - 1);
        if (known)
            next += sprintf(next, "\\%c", escape_letters[known - escaped_bytes]);
        else if (is_control(byte))
            next += sprintf(next, "\\x%02x", byte);
        else
            next += sprintf(next, byte == '"' || byte == '\\' ? "\\%c" : "%c", byte);
    }
    *next = '"';
    return text;
}
