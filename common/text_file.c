#include "common/text_file.h"

#include <errno.h>
#include <iconv.h>
#include <stdio.h>
#include <stdlib.h>

#include "common/memory.h"

/* Bytes on the heap, with room for a NUL after them. */
struct content {
    char *data;
    size_t length;
};

static const char utf8_mark[] = "\xef\xbb\xbf";

/* The length of the character that starts `bytes`, or 0 if it is malformed. */
static size_t character_length(const unsigned char *bytes, size_t available)
{
    static const uint32_t smallest[] = {[2] = 0x80, [3] = 0x800, [4] = 0x10000};
    if (bytes[0] < 0x80)
        return bytes[0] != 0;
    if (bytes[0] < 0xc0 || bytes[0] >= 0xf8)
        return 0;
    size_t length = 2 + (bytes[0] >= 0xe0) + (bytes[0] >= 0xf0);
    uint32_t point = bytes[0] & (0x7f >> length);
    for (size_t i = 1; i < length; i++) {
        if (i == available || (bytes[i] & 0xc0) != 0x80)
            return 0;
        point = point << 6 | (bytes[i] & 0x3f);
    }
    bool surrogate = point >= 0xd800 && point <= 0xdfff;
    return point < smallest[length] || point > 0x10ffff || surrogate ? 0 : length;
}

size_t text_file_valid_length(struct slice bytes)
{
    size_t valid = 0;
    while (valid < bytes.length) {
        size_t length =
            character_length((const unsigned char *)bytes.data + valid, bytes.length - valid);
        if (length == 0)
            break;
        valid += length;
    }
    return valid;
}

bool text_file_next_line(struct slice *text, struct slice *line)
{
    if (text->length == 0)
        return false;
    size_t end = 0;
    while (end < text->length && text->data[end] != '\n' && text->data[end] != '\r')
        end++;
    *line = (struct slice){text->data, end};
    if (end < text->length && text->data[end] == '\r')
        end++;
    if (end < text->length && text->data[end] == '\n')
        end++;
    *text = (struct slice){text->data + end, text->length - end};
    return true;
}

/* Returns 0 or an errno value. Trusts no size from stat(), so that a pipe can be read too. */
static int read_bytes(const char *path, size_t limit, struct content *content)
{
    FILE *file = fopen(path, "rbe");
    if (!file)
        return errno;
    int cause = 0;
    for (size_t capacity = 4 * KIB;; capacity *= 2) {
        content->data = memory_resize(content->data, capacity + 1, 1);
        content->length +=
            fread(content->data + content->length, 1, capacity - content->length, file);
        if (ferror(file))
            cause = errno;
        else if (content->length > limit)
            cause = EFBIG;
        if (cause || feof(file))
            break;
    }
    fclose(file);
    return cause;
}

/* The name of the encoding, or NULL for UTF-8. Without a byte-order mark, UTF-16 shows by the
 * zero half of its first character, which in every format that Keyway reads is ASCII. */
static const char *wide_encoding(const struct content *content)
{
    const char *data = content->data;
    if (content->length >= 4 && memcmp(data, "\xff\xfe\0\0", 4) == 0)
        return "UTF-32LE";
    if (content->length >= 4 && memcmp(data, "\0\0\xfe\xff", 4) == 0)
        return "UTF-32BE";
    if (content->length < 2)
        return NULL;
    if (memcmp(data, "\xff\xfe", 2) == 0 || (data[0] && !data[1]))
        return "UTF-16LE";
    if (memcmp(data, "\xfe\xff", 2) == 0 || (!data[0] && data[1]))
        return "UTF-16BE";
    return NULL;
}

/* Returns 0 or an errno value. After EILSEQ, `content` is the text before the fault. */
static int convert_to_utf8(struct content *content, const char *encoding)
{
    iconv_t converter = iconv_open("UTF-8", encoding);
    if ((intptr_t)converter == -1)
        return errno;
    /* Two bytes become three at most. */
    size_t room = content->length * 2;
    char *converted = memory_new(room + 1, 1);
    char *in = content->data;
    char *out = converted;
    bool whole = iconv(converter, &in, &content->length, &out, &room) != (size_t)-1;
    iconv_close(converter);
    free(content->data);
    *content = (struct content){converted, out - converted};
    return whole ? 0 : EILSEQ;
}

/* The number of the line that the byte at `offset` is on. */
static size_t line_at(const char *text, size_t offset)
{
    size_t number = 1;
    for (size_t i = 0; i < offset; i++)
        number += text[i] == '\n' || (text[i] == '\r' && text[i + 1] != '\n');
    return number;
}

static int decode(const char *path, struct content *content, struct error *error)
{
    const char *encoding = wide_encoding(content);
    int cause = encoding ? convert_to_utf8(content, encoding) : 0;
    if (cause && cause != EILSEQ) {
        error_format(error, "cannot decode %s from %s: %s; save it as UTF-8", path, encoding,
                     strerror(cause));
        return EILSEQ;
    }
    content->data[content->length] = '\0';

    size_t valid = text_file_valid_length((struct slice){content->data, content->length});
    if (valid < content->length && content->data[valid] == '\0') {
        error_format(error, "%s:%zu: holds a NUL byte, so it is damaged or not a text file", path,
                     line_at(content->data, valid));
        return EILSEQ;
    }
    if (cause || valid < content->length) {
        error_format(error, "%s:%zu: is not valid %s; save the file as UTF-8", path,
                     line_at(content->data, valid), encoding ? encoding : "UTF-8");
        return EILSEQ;
    }

    size_t mark = strlen(utf8_mark);
    if (strncmp(content->data, utf8_mark, mark) == 0) {
        content->length -= mark;
        memmove(content->data, content->data + mark, content->length + 1);
    }
    return 0;
}

bool text_file_read(const char *path, size_t limit, char **text, size_t *length,
                    struct error *error)
{
    struct content content = {memory_new(1, 1), 0};
    int cause = read_bytes(path, limit, &content);
    if (cause == EFBIG)
        error_format(error, "cannot read %s: it is larger than %zu bytes", path, limit);
    else if (cause)
        error_format(error, "cannot read %s: %s", path, strerror(cause));
    else
        cause = decode(path, &content, error);

    if (cause) {
        free(content.data);
        errno = cause;
        return false;
    }
    *text = content.data;
    *length = content.length;
    return true;
}
