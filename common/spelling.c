#include "common/spelling.h"

#include <ctype.h>
#include <string.h>
#include <sys/param.h>

enum {
    LENGTH_LIMIT = 64
};

/* The share of a name's letters that a slip may change. */
#define CLOSE_ENOUGH 0.4

static bool same_letter(char typed, char letter)
{
    return tolower((unsigned char)typed) == letter;
}

/* How many letters must be added, dropped, replaced, or swapped with their neighbour. */
static size_t count_edits(const char *typed, size_t typed_length, const char *name,
                          size_t name_length)
{
    unsigned char edits[LENGTH_LIMIT + 1][LENGTH_LIMIT + 1] = {0};
    for (size_t i = 0; i <= typed_length; i++) {
        for (size_t j = 0; j <= name_length; j++) {
            if (i == 0 || j == 0) {
                edits[i][j] = i + j;
                continue;
            }
            int least = edits[i - 1][j - 1] + !same_letter(typed[i - 1], name[j - 1]);
            least = MIN(least, MIN(edits[i - 1][j], edits[i][j - 1]) + 1);
            if (i > 1 && j > 1 && same_letter(typed[i - 1], name[j - 2]) &&
                same_letter(typed[i - 2], name[j - 1]))
                least = MIN(least, edits[i - 2][j - 2] + 1);
            edits[i][j] = least;
        }
    }
    return edits[typed_length][name_length];
}

bool spelling_consider(struct spelling *spelling, const char *name)
{
    size_t typed_length = strlen(spelling->typed), name_length = strlen(name);
    size_t longer = MAX(typed_length, name_length);
    if (typed_length == 0 || longer > LENGTH_LIMIT)
        return false;
    size_t edits = count_edits(spelling->typed, typed_length, name, name_length);
    /* Weighed by length: otherwise the shortest name is nearest to any fragment. */
    double distance = (double)edits / (double)longer;
    if (strcasestr(name, spelling->typed))
        distance /= 2;
    if ((edits > 1 && distance > CLOSE_ENOUGH) ||
        (spelling->nearest && distance >= spelling->distance))
        return false;
    spelling->nearest = name;
    spelling->distance = distance;
    return true;
}
