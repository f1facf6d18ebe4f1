#include "server/cluster/errand.h"

#include "common/redis/inquiry.h"
#include "server/supervisor/supervisor.h"

enum {
    DIAL_TIMEOUT_MS = 5000
};

struct errand {
    struct node *node;
    struct request *request;
    struct inquiry *inquiry;
    const char *next_command;
    struct errand_subject subject;
    errand_callback *callback; /* NULL to answer OK */
    LIST_ENTRY(errand) link;
};

static void finish(struct errand *errand, bool has_keys, const char *failure)
{
    LIST_REMOVE(errand, link);
    if (failure)
        request_fail(errand->request, "ERR this node's server did not answer: %s", failure);
    else if (errand->callback)
        errand->callback(errand->node, errand->request, &errand->subject, has_keys);
    else
        request_answer_with(errand->request, REPLY_OK);
    inquiry_free(errand->inquiry);
    free(errand);
}

static void on_reply(void *context, const redisReply *reply, const char *failure)
{
    struct errand *errand = context;
    if (reply && errand->next_command) {
        inquiry_ask(errand->inquiry, errand->next_command);
        errand->next_command = NULL;
        return;
    }
    struct slice text = reply ? inquiry_text(reply) : slice_of("");
    finish(errand, memmem(text.data, text.length, ":keys=", strlen(":keys=")),
           reply ? NULL : failure);
}

static struct errand *start(struct node *node, struct request *request, const char *command,
                            const char *next_command)
{
    struct errand *errand = memory_new(1, sizeof(*errand));
    *errand = (struct errand){.node = node, .request = request, .next_command = next_command};
    errand->inquiry =
        inquiry_new(node->relay->loop.base, node->relay->dialer,
                    supervisor_address(node->supervisor), DIAL_TIMEOUT_MS, on_reply, errand);
    inquiry_ask(errand->inquiry, command);
    LIST_INSERT_HEAD(&node->errands, errand, link);
    return errand;
}

void errand_look_for_keys(struct node *node, struct request *request, struct errand_subject subject,
                          errand_callback *callback)
{
    /* A server that is still loading refuses the first, and would give too few for the second. */
    struct errand *errand = start(node, request, "DBSIZE", "INFO keyspace");
    errand->subject = subject;
    errand->callback = callback;
}

void errand_wipe(struct node *node, struct request *request)
{
    start(node, request, "REPLICAOF NO ONE", "FLUSHALL ASYNC");
}

void errand_fail_all(struct node *node)
{
    for (struct errand *errand = LIST_FIRST(&node->errands), *next; errand; errand = next) {
        next = LIST_NEXT(errand, link);
        finish(errand, false, "the node is stopping");
    }
}
