#include "proxy/relay/label.h"

#define LABEL_LIMIT (64 * KIB)

bool label_check(struct request *request, struct slice text, const char *what)
{
    for (size_t index = 0; index < text.length; index++) {
        if (text.data[index] < '!' || text.data[index] > '~') {
            request_fail(request, "ERR %s cannot contain spaces, newlines or special characters.",
                         what);
            return false;
        }
    }
    if (text.length > LABEL_LIMIT)
        request_fail(request, "ERR %s cannot be longer than %zu bytes.", what, LABEL_LIMIT);
    return text.length <= LABEL_LIMIT;
}

void label_set(char **label, struct slice text)
{
    free(*label);
    *label = text.length > 0 ? memory_format("%.*s", (int)text.length, text.data) : NULL;
}
