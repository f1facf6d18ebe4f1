#include "common/settings/number_set.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "common/memory.h"

enum {
    MEMBER_LIMIT = 63
};

static bool take_number(const char **text, int maximum, int *number)
{
    if (!isdigit((unsigned char)**text))
        return false;
    char *end;
    long value = strtol(*text, &end, 10);
    *text = end;
    *number = (int)value;
    return value <= maximum;
}

static bool take_range(const char **text, int maximum, int64_t *bits)
{
    int first;
    if (!take_number(text, maximum, &first))
        return false;
    int last = first;
    if (**text == '-') {
        ++*text;
        if (!take_number(text, maximum, &last) || last < first)
            return false;
    }
    for (int number = first; number <= last; number++)
        *bits |= INT64_C(1) << number;
    return true;
}

bool number_set_parse(const char *text, int maximum, int64_t *bits)
{
    *bits = 0;
    if (strcasecmp(text, "none") == 0)
        return true;
    for (;;) {
        text += strspn(text, " ");
        if (!take_range(&text, maximum, bits))
            return false;
        text += strspn(text, " ");
        if (!*text)
            return true;
        text += *text == ',';
    }
}

char *number_set_format(int64_t bits)
{
    char text[MEMBER_LIMIT * sizeof("00,")] = "none";
    size_t length = 0;
    for (int number = 0; number < MEMBER_LIMIT; number++) {
        if (bits & (INT64_C(1) << number))
            length +=
                snprintf(text + length, sizeof(text) - length, "%s%d", length ? "," : "", number);
    }
    return memory_copy_text(text);
}
