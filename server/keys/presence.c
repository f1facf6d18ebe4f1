#include "server/keys/presence.h"

#include "common/resp/encode.h"

/* Whether they are all in one slot, which is ours and migrating. */
static bool are_leaving(const struct view *view, const struct names *names)
{
    unsigned slot = slot_of_key(names->items[0]);
    for (size_t index = 1; index < names->count; index++)
        if (slot_of_key(names->items[index]) != slot)
            return false;
    return view->migrating[slot] && view->owners[slot] == view->myself;
}

static bool are_one_key(const struct names *names)
{
    for (size_t index = 1; index < names->count; index++)
        if (!slice_equal(names->items[index], names->items[0]))
            return false;
    return true;
}

size_t presence_list_needed(const struct node *node, const struct names *names, struct rope *rope)
{
    if (names->count == 0 || (are_one_key(names) && !are_leaving(node->view, names)))
        return 0;
    size_t count = 0;
    for (size_t index = 0; index < names->count; index++) {
        if (!presence_matters(node->view, slot_of_key(names->items[index])))
            continue;
        count++;
        if (rope)
            encode_string(node_pool(node), rope, NULL, names->items[index]);
    }
    return count;
}

enum keys_presence presence_judge(const struct node *node, const struct names *names, size_t needed,
                                  size_t found)
{
    if (found == needed)
        return KEYS_HERE;
    return found == 0 && are_leaving(node->view, names) ? KEYS_GONE : KEYS_PARTLY;
}
