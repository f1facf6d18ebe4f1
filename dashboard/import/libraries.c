#include "dashboard/import/libraries.h"

#include <stdlib.h>
#include <sys/param.h>

#include "common/memory.h"

#define NAMES_LIMIT (8 * MIB)
#define IS_TAKEN "already exists"

enum {
    CAUSE_LIMIT = 300
};

static struct slice list(struct channel *channel)
{
    return channel_ask_line(channel, "FUNCTION LIST WITHCODE").elements;
}

static bool is_listed(struct slice libraries, const char *field, struct slice value)
{
    for (struct reply library; reply_next(&libraries, &library);)
        if (slice_equal(reply_field(library, field).text, value))
            return true;
    return false;
}

static bool load(struct landing *landing, struct slice code, bool is_ours, bool reports,
                 struct error *error)
{
    struct channel *channel = landing->outlet.channel;
    if (!outlet_settle(&landing->outlet, error))
        return false;
    if (is_listed(list(channel), "library_code", code))
        return true;
    struct slice arguments[] = {slice_of("FUNCTION"), slice_of("LOAD"),
                                is_ours ? slice_of("REPLACE") : code, code};
    channel_send(channel, arguments, is_ours ? 4 : 3);
    struct reply reply = channel_receive(channel);
    if (!channel_check(channel, error))
        return false;
    if (!reply_failed(reply)) {
        landing->tally->libraries += !is_ours;
        landing->tally->has_written = true;
        return key_set_add(&landing->libraries, (struct stored_key){0, reply.text}, NAMES_LIMIT) ||
               error_set(error, "it has too many libraries of functions");
    }
    error_format(error, "%.*s", (int)MIN(reply.text.length, CAUSE_LIMIT), reply.text.data);
    if (!strstr(error->text, IS_TAKEN))
        return error_set(error, "the cluster refused a library of functions: %s", error->text);
    /* Another import may have loaded the same just now. */
    if (reports && !is_listed(list(channel), "library_code", code)) {
        landing->tally->taken_libraries++;
        const char *space = strchr(error->text, ' ');
        char *text = memory_format("%s, with other code.", space ? space + 1 : error->text);
        landing->options->on_taken(landing->options->context, landing->tally, text);
        free(text);
    }
    return channel_check(channel, error);
}

bool libraries_load(struct landing *landing, struct slice code, struct error *error)
{
    return load(landing, code, false, !landing->options->follows, error);
}

struct pruning {
    struct landing *landing;
    struct slice wanted; /* the source's libraries */
    struct key_set kept;
    struct error *error;
};

static bool prune(void *context, struct stored_key library)
{
    struct pruning *pruning = context;
    if (is_listed(pruning->wanted, "library_name", library.name))
        return key_set_add(&pruning->kept, library, SIZE_MAX);
    struct channel *channel = pruning->landing->outlet.channel;
    if (is_listed(list(channel), "library_name", library.name))
        channel_ask(channel,
                    CHANNEL_COMMAND(slice_of("FUNCTION"), slice_of("DELETE"), library.name));
    return channel_check(channel, pruning->error);
}

bool libraries_match(struct landing *landing, struct channel *source, bool is_final,
                     struct error *error)
{
    struct pruning pruning = {.landing = landing, .wanted = list(source), .error = error};
    bool is_sound = channel_check(source, error) && outlet_settle(&landing->outlet, error) &&
                    key_set_each(&landing->libraries, prune, &pruning);
    key_set_clear(&landing->libraries);
    landing->libraries = pruning.kept;
    for (struct reply library; is_sound && reply_next(&pruning.wanted, &library);) {
        struct stored_key name = {0, reply_field(library, "library_name").text};
        is_sound = load(landing, reply_field(library, "library_code").text,
                        key_set_has(&landing->libraries, name), is_final, error);
    }
    return is_sound;
}
