#include "proxy/catalogue/notes.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdio.h>

#include "common/resp/encode.h"

#define FORMAT "1"

enum {
    RUN_LENGTH = 40
};

/* `~` makes it a key pattern, and `=` keeps it from being the pattern `*`, which is special. */
#define ENTRY_PREFIX "~="

struct note_name notes_name(const struct topology *topology, enum note note)
{
    static const char *const words[] = {"stamp", "scripts", "settings", "flush"};
    struct note_name name;
    snprintf(name.text, sizeof(name.text), "keyway:" FORMAT ":%s:%s", topology->cluster_id,
             words[note]);
    return name;
}

void notes_encode_read(struct buffer_pool *pool, struct rope *rope, const struct topology *topology,
                       enum note note)
{
    struct note_name name = notes_name(topology, note);
    ENCODE_COMMAND(pool, rope, slice_of("ACL"), slice_of("GETUSER"), slice_of(name.text));
}

void notes_encode_erase(struct buffer_pool *pool, struct rope *rope,
                        const struct topology *topology, enum note note)
{
    struct note_name name = notes_name(topology, note);
    ENCODE_COMMAND(pool, rope, slice_of("ACL"), slice_of("DELUSER"), slice_of(name.text));
}

void notes_encode_version(struct buffer_pool *pool, struct rope *rope,
                          const struct topology *topology, enum note note, int64_t version)
{
    struct note_name name = notes_name(topology, note);
    char pattern[sizeof("~-9223372036854775808")];
    snprintf(pattern, sizeof(pattern), "~%" PRId64, version);
    ENCODE_COMMAND(pool, rope, slice_of("ACL"), slice_of("SETUSER"), slice_of(name.text),
                   slice_of("off"), slice_of("resetkeys"), slice_of(pattern));
}

void notes_encode_stamp(struct buffer_pool *pool, struct rope *rope,
                        const struct topology *topology, struct stamp stamp)
{
    struct note_name name = notes_name(topology, NOTE_STAMP);
    char pattern[sizeof("~-9223372036854775808")];
    snprintf(pattern, sizeof(pattern), "~%" PRId64, stamp.version);
    char channel[sizeof("&complete:") + RUN_LENGTH];
    snprintf(channel, sizeof(channel), "&%s:%.*s",
             stamp.state == STAMP_COMPLETE ? "complete" : "partial", (int)stamp.run.length,
             stamp.run.length > 0 ? stamp.run.data : "");
    ENCODE_COMMAND(pool, rope, slice_of("ACL"), slice_of("SETUSER"), slice_of(name.text),
                   slice_of("off"), slice_of("resetkeys"), slice_of(pattern),
                   slice_of("resetchannels"), slice_of(channel));
}

/* A pattern cannot hold spaces or NULs, and CONFIG REWRITE writes it to a file without quoting. */
void notes_encode_add(struct buffer_pool *pool, struct rope *rope, const struct topology *topology,
                      enum note note, struct slice text)
{
    char *entry = memory_resize(NULL, text.length + sizeof(ENTRY_PREFIX), strlen("%00"));
    char *end = stpcpy(entry, ENTRY_PREFIX);
    for (size_t index = 0; index < text.length; index++) {
        unsigned char byte = text.data[index];
        if (byte < ' ' || byte > '~' || strchr("%+\"'\\", byte))
            end += sprintf(end, "%%%02x", byte);
        else
            *end++ = (char)(byte == ' ' ? '+' : byte);
    }
    struct note_name name = notes_name(topology, note);
    ENCODE_COMMAND(pool, rope, slice_of("ACL"), slice_of("SETUSER"), slice_of(name.text),
                   slice_of("off"), (struct slice){entry, end - entry});
    free(entry);
}

static struct slice run_after(struct slice text, const char *label)
{
    const char *found =
        text.length > 0 ? memmem(text.data, text.length, label, strlen(label)) : NULL;
    if (!found)
        return (struct slice){0};
    struct slice run = {found + strlen(label), 0};
    while (run.length < RUN_LENGTH && run.data + run.length < text.data + text.length &&
           isxdigit((unsigned char)run.data[run.length]))
        run.length++;
    return run;
}

struct slice notes_run(struct reply info)
{
    return run_after(info.text, "\nrun_id:");
}

struct stamp notes_stamp(struct reply answer)
{
    if (answer.type != '*' && answer.type != '%')
        return (struct stamp){.state = answer.type == '_' ? STAMP_MISSING : STAMP_UNREADABLE};
    struct slice pattern = notes_entries(answer);
    int64_t version;
    if (pattern.length == 0 ||
        !slice_to_integer((struct slice){pattern.data + 1, pattern.length - 1}, &version) ||
        version < 0 || version > INT64_MAX / 2)
        return (struct stamp){.state = STAMP_MISSING};
    struct slice channel = reply_field(answer, "channels").text;
    bool is_complete = slice_begins_with(channel, slice_of("&complete"));
    return (struct stamp){is_complete ? STAMP_COMPLETE : STAMP_PARTIAL, version,
                          run_after(channel, ":")};
}

struct slice notes_entries(struct reply answer)
{
    return reply_field(answer, "keys").text;
}

bool notes_next_entry(struct slice *entries, struct slice *entry)
{
    while (entries->length > 0) {
        const char *space = memchr(entries->data, ' ', entries->length);
        size_t length = space ? (size_t)(space - entries->data) : entries->length;
        size_t used = length + (space != NULL);
        *entry = (struct slice){entries->data, length};
        *entries = (struct slice){entries->data + used, entries->length - used};
        if (slice_begins_with(*entry, slice_of(ENTRY_PREFIX)))
            return true;
    }
    return false;
}

struct slice notes_decode(struct slice entry)
{
    char *text = memory_new(entry.length, 1), *end = text;
    for (size_t index = strlen(ENTRY_PREFIX); index < entry.length; index++) {
        char byte = entry.data[index];
        if (byte == '%' && index + 2 < entry.length) {
            char digits[] = {entry.data[index + 1], entry.data[index + 2], '\0'};
            *end++ = (char)strtol(digits, NULL, 16);
            index += 2;
        } else {
            *end++ = (char)(byte == '+' ? ' ' : byte);
        }
    }
    return (struct slice){text, end - text};
}
