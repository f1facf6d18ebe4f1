#include "coord/zookeeper/request.h"

#include <assert.h>
#include <string.h>

struct node_path {
    char text[ZOOKEEPER_PATH_SIZE];
};

static struct node_path path_of(const struct zookeeper_session *session, const char *name)
{
    struct node_path path;
    snprintf(path.text, sizeof(path.text), "%s/%.*s", session->location.root, ZOOKEEPER_NAME_SIZE,
             name);
    return path;
}

/* NULL if the request cannot be sent, and so has been answered. */
static struct zookeeper_letter *prepare(struct zookeeper_session *session,
                                        zookeeper_callback *callback, void *context)
{
    struct zookeeper_letter *letter = zookeeper_inbox_expect(session->inbox, callback, context);
    if (session->connected)
        return letter;
    zookeeper_inbox_take(ZCONNECTIONLOSS, letter);
    return NULL;
}

/* The library calls no completion for a request that it refuses. */
static void check_sent(struct zookeeper_letter *letter, int code)
{
    if (code != ZOK)
        zookeeper_inbox_take(code, letter);
}

static const struct ACL_vector *acl_of(const struct zookeeper_session *session)
{
    return *session->auth ? &ZOO_CREATOR_ALL_ACL : &ZOO_OPEN_ACL_UNSAFE;
}

/* A failure that matters is met again when the node itself is created. */
static void create_parents(struct zookeeper_session *session, struct node_path path)
{
    for (char *slash = path.text; (slash = strchr(slash + 1, '/'));) {
        *slash = '\0';
        struct zookeeper_letter *letter = prepare(session, NULL, NULL);
        if (letter)
            check_sent(letter, zoo_acreate(session->handle, path.text, "", 0, acl_of(session),
                                           ZOO_PERSISTENT, zookeeper_inbox_take_path, letter));
        *slash = '/';
    }
}

void zookeeper_transact(struct zookeeper_session *session, const struct zookeeper_step *steps,
                        int count, zookeeper_callback *callback, void *context)
{
    assert(count <= ZOOKEEPER_STEP_LIMIT);
    struct zookeeper_letter *letter = prepare(session, callback, context);
    if (!letter)
        return;
    struct node_path paths[ZOOKEEPER_STEP_LIMIT];
    zoo_op_t operations[ZOOKEEPER_STEP_LIMIT];
    for (int i = 0; i < count; i++) {
        const struct zookeeper_step *step = &steps[i];
        paths[i] = path_of(session, step->name);
        switch (step->verb) {
        case ZOOKEEPER_CHECK:
            zoo_check_op_init(&operations[i], paths[i].text, ZOOKEEPER_ANY_VERSION);
            break;
        case ZOOKEEPER_CREATE:
            create_parents(session, paths[i]);
            zoo_create_op_init(&operations[i], paths[i].text, step->data.data,
                               (int)step->data.length, acl_of(session), step->mode, letter->created,
                               sizeof(letter->created));
            break;
        case ZOOKEEPER_SET:
            zoo_set_op_init(&operations[i], paths[i].text, step->data.data, (int)step->data.length,
                            step->version, &letter->stat);
            break;
        case ZOOKEEPER_DELETE:
            zoo_delete_op_init(&operations[i], paths[i].text, ZOOKEEPER_ANY_VERSION);
            break;
        }
    }
    check_sent(letter, zoo_amulti(session->handle, count, operations, letter->steps,
                                  zookeeper_inbox_take, letter));
}

void zookeeper_catch_up(struct zookeeper_session *session)
{
    struct zookeeper_letter *letter = prepare(session, NULL, NULL);
    if (letter)
        check_sent(letter, zoo_async(session->handle, session->location.root,
                                     zookeeper_inbox_take_path, letter));
}

void zookeeper_read(struct zookeeper_session *session, const char *name,
                    zookeeper_callback *callback, void *context)
{
    struct zookeeper_letter *letter = prepare(session, callback, context);
    if (letter)
        check_sent(letter, zoo_aget(session->handle, path_of(session, name).text, false,
                                    zookeeper_inbox_take_data, letter));
}

void zookeeper_read_acl(struct zookeeper_session *session, const char *name,
                        zookeeper_callback *callback, void *context)
{
    struct zookeeper_letter *letter = prepare(session, callback, context);
    if (letter)
        check_sent(letter, zoo_aget_acl(session->handle, path_of(session, name).text,
                                        zookeeper_inbox_take_acl, letter));
}

void zookeeper_look(struct zookeeper_session *session, const char *name, bool watch,
                    zookeeper_callback *callback, void *context)
{
    struct zookeeper_letter *letter = prepare(session, callback, context);
    if (letter)
        check_sent(letter, zoo_aexists(session->handle, path_of(session, name).text, watch,
                                       zookeeper_inbox_take_stat, letter));
}

void zookeeper_list(struct zookeeper_session *session, const char *name, bool watch,
                    zookeeper_callback *callback, void *context)
{
    struct zookeeper_letter *letter = prepare(session, callback, context);
    if (letter)
        check_sent(letter, zoo_aget_children(session->handle, path_of(session, name).text, watch,
                                             zookeeper_inbox_take_names, letter));
}
