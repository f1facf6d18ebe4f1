#include "common/glob.h"

#include <sys/param.h>

/* `*at` is just after the `[`, and is left after the `]`. A class that is not closed runs to the
 * end of the pattern. Ranges compare as plain `char`s, as on a server of this architecture. */
static bool class_matches(struct slice pattern, size_t *at, char byte)
{
    bool is_negated = *at < pattern.length && pattern.data[*at] == '^';
    bool is_listed = false;
    for (*at += is_negated; *at < pattern.length;) {
        const char *item = pattern.data + *at;
        size_t left = pattern.length - *at;
        if (item[0] == '\\' && left >= 2) {
            is_listed |= byte == item[1];
            *at += 2;
        } else if (item[0] == ']') {
            *at += 1;
            break;
        } else if (left >= 3 && item[1] == '-') {
            is_listed |= byte >= MIN(item[0], item[2]) && byte <= MAX(item[0], item[2]);
            *at += 3;
        } else {
            is_listed |= byte == item[0];
            *at += 1;
        }
    }
    return is_listed != is_negated;
}

/* Moves `*at` past one item of the pattern, which is not a `*`. */
static bool item_matches(struct slice pattern, size_t *at, char byte)
{
    char first = pattern.data[(*at)++];
    if (first == '?')
        return true;
    if (first == '[')
        return class_matches(pattern, at, byte);
    if (first == '\\' && *at < pattern.length)
        first = pattern.data[(*at)++];
    return byte == first;
}

bool glob_matches(struct slice pattern, struct slice text)
{
    /* Not even `*` matches an empty text. */
    if (text.length == 0)
        return pattern.length == 0;
    size_t at = 0, after_star = 0, star_end = 0;
    for (size_t next = 0; next < text.length;) {
        if (at < pattern.length && pattern.data[at] == '*') {
            after_star = ++at;
            star_end = next;
        } else if (at < pattern.length && item_matches(pattern, &at, text.data[next])) {
            next++;
        } else if (after_star > 0) {
            at = after_star;
            next = ++star_end;
        } else {
            return false;
        }
    }
    while (at < pattern.length && pattern.data[at] == '*')
        at++;
    return at == pattern.length;
}
