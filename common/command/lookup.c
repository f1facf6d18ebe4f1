/* Finds a command by name, through a hash index that is built before main() runs. */
#include "common/command/table.h"

#include <assert.h>

enum {
    INDEX_BITS = 10,
    INDEX_SIZE = 1 << INDEX_BITS,
};

/* A word of up to 8 bytes is told from all others by its `digest` and `length` alone. */
struct entry {
    uint64_t digest;
    const struct command *command;   /* NULL in an empty entry */
    const struct command *container; /* NULL unless `command` is a subcommand */
    uint16_t length;
    uint16_t word_offset; /* where the word starts in the command's name */
    bool has_subcommands;
};

static struct entry entries[INDEX_SIZE];

/* Lowers eight ASCII letters at once, and leaves every other byte as it is. */
static inline uint64_t lower_case(uint64_t bytes)
{
    const uint64_t each = 0x0101010101010101;
    uint64_t low_bits = bytes & (each * 0x7f);
    uint64_t from_a = low_bits + each * (0x80 - 'A');
    uint64_t past_z = low_bits + each * (0x80 - 'Z' - 1);
    return bytes | (from_a & ~past_z & ~bytes & (each * 0x80)) >> 2;
}

/* Both ends of a word that is not empty, in lower case. They overlap in a short word. */
static inline uint64_t digest_of(struct slice word)
{
    const unsigned char *bytes = (const unsigned char *)word.data;
    if (word.length < sizeof(uint32_t))
        return lower_case(bytes[0] | bytes[word.length / 2] << 8 | bytes[word.length - 1] << 16);
    uint32_t head, tail;
    memcpy(&head, bytes, sizeof head);
    memcpy(&tail, bytes + word.length - sizeof tail, sizeof tail);
    return lower_case((uint64_t)tail << 32 | head);
}

/* The entry for a word that is not empty, or the empty entry where it would go. */
static inline struct entry *entry_for(const struct command *container, struct slice word)
{
    const uint64_t golden_ratio = 0x9e3779b97f4a7c15;
    uint64_t digest = digest_of(word);
    for (size_t at = digest * golden_ratio >> (64 - INDEX_BITS);; at = (at + 1) % INDEX_SIZE) {
        struct entry *entry = &entries[at];
        if (!entry->command)
            return entry;
        if (entry->digest == digest && entry->length == word.length &&
            entry->container == container &&
            (word.length <= sizeof digest ||
             slice_is_word(word, entry->command->name + entry->word_offset)))
            return entry;
    }
}

static struct entry *add_entry(const struct command *container, const struct command *command)
{
    size_t offset = container ? strlen(container->name) + 1 : 0;
    struct slice word = slice_of(command->name + offset);
    struct entry *entry = entry_for(container, word);
    assert(!entry->command);
    *entry = (struct entry){digest_of(word), command, container, word.length, offset, false};
    return entry;
}

__attribute__((constructor)) static void build_index(void)
{
    assert(command_table_length <= INDEX_SIZE / 2);
    struct entry *parent = NULL;
    for (size_t i = 0; i < command_table_length; i++) {
        const struct command *command = &command_table[i];
        if (strchr(command->name, '|')) {
            assert(parent);
            parent->has_subcommands = true;
            add_entry(parent->command, command);
        } else {
            parent = add_entry(NULL, command);
        }
    }
}

static inline const struct entry *find_entry(const struct command *container, struct slice word)
{
    if (word.length == 0)
        return NULL;
    const struct entry *entry = entry_for(container, word);
    return entry->command ? entry : NULL;
}

enum command_match command_find(const struct slice *arguments, size_t count,
                                const struct command **command)
{
    const struct entry *entry = find_entry(NULL, arguments[0]);
    *command = entry ? entry->command : NULL;
    if (!entry)
        return COMMAND_UNKNOWN;
    if (entry->has_subcommands && count > 1) {
        entry = find_entry(entry->command, arguments[1]);
        if (!entry)
            return COMMAND_UNKNOWN_SUBCOMMAND;
        *command = entry->command;
    }
    int arity = entry->command->arity;
    bool fits = arity < 0 ? count >= (size_t)-arity : count == (size_t)arity;
    return fits ? COMMAND_FOUND : COMMAND_WRONG_ARITY;
}

size_t command_count(void)
{
    return command_table_length;
}

const struct command *command_at(size_t index)
{
    return &command_table[index];
}

size_t command_index(const struct command *command)
{
    size_t index = ((uintptr_t)command - (uintptr_t)command_table) / sizeof(*command);
    return index < command_table_length ? index : command_table_length;
}
