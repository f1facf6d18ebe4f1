#include "common/metrics/key_text.h"

#include <jansson.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/param.h>

#include "common/memory.h"
#include "common/metrics/meter.h"
#include "common/text_file.h"
#include "common/words.h"

/* Whether it is UTF-8 without U+0080 to U+009F, U+200B to U+200F, U+2028 to U+202E, or U+2060 to
 * U+206F. */
static bool is_fit_to_show(const char *text)
{
    if (text_file_valid_length(slice_of(text)) < strlen(text))
        return false;
    for (const unsigned char *next = (const unsigned char *)text; *next; next++) {
        unsigned low = next[0] == 0xe2 ? (next[1] & 0x3fU) << 6 | (next[2] & 0x3fU) : 0;
        if ((next[0] == 0xc2 && next[1] < 0xa0) || (low >= 0x0b && low <= 0x0f) ||
            (low >= 0x28 && low <= 0x2e) || (low >= 0x60 && low <= 0x6f))
            return false;
    }
    return true;
}

static char *escape_high_bytes(const char *word)
{
    char *text = memory_new(strlen(word) + 1, sizeof("\\xff")), *end = text;
    bool is_quoted = *word == '"';
    if (!is_quoted)
        *end++ = '"';
    for (const unsigned char *next = (const unsigned char *)word; *next; next++)
        end += sprintf(end, *next < 0x80 ? "%c" : "\\x%02x", *next);
    if (!is_quoted)
        *end = '"';
    return text;
}

json_t *key_text(struct slice key)
{
    char *word = words_quote((struct slice){key.data, MIN(key.length, METER_KEY_SIZE)});
    char *escaped = is_fit_to_show(word) ? NULL : escape_high_bytes(word);
    json_t *text = memory_require(json_string(escaped ? escaped : word));
    free(escaped);
    free(word);
    return text;
}
