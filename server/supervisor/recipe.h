/* How a node's own server is started: its program, its files and its command line. */
#pragma once

#include "common/net/address.h"
#include "common/process/exit_cause.h"
#include "common/process/spawn.h"
#include "common/settings/settings.h"

struct recipe {
    const struct settings *settings;
    char *folder; /* absolute, as the next two are */
    char *lock_path, *log_path;
    struct address listen;
    struct address address; /* where the node reaches it */
    /* As of the last recipe_read(). */
    char *program;
    char *file_path, *file_lines;
    bool keeps_append_only;
};

/* Takes `folder` over. Call recipe_clear() whatever the result. */
bool recipe_init(struct recipe *recipe, const struct settings *settings, char *folder,
                 struct error *error);
void recipe_clear(struct recipe *recipe);

/* Works the paths out anew, since a directory that was given as a relative one may have moved. */
void recipe_locate(struct recipe *recipe);

/* Does that, finds the program, and reads and checks the operator's settings for it. */
bool recipe_read(struct recipe *recipe, struct error *error);

/* Writes what the server is to read, and fills its command line. `is_sealed` says that its
 * append-only files were whole when it last stopped. */
bool recipe_command(const struct recipe *recipe, bool is_sealed, struct command_line *command,
                    struct error *error);

/* Says why a server did not start, and where to look. */
void recipe_explain(const struct recipe *recipe, const struct exit_cause *cause,
                    struct error *error);
