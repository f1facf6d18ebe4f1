#include "proxy/reports/survey.h"

struct survey {
    struct topology *topology;
};

static void release_survey(struct job *job)
{
    topology_release(((struct survey *)job->state)->topology);
}

void survey_start(const struct invocation *invocation, job_step *conclude)
{
    struct job *job = job_start(invocation, sizeof(struct survey));
    struct survey *survey = job->state;
    survey->topology = topology_retain(invocation_router(invocation)->topology);
    job->release = release_survey;
    for (size_t group = 0; group < survey_size(job); group++)
        job_ask_call(job, group);
    job_wait_for_all(job, conclude);
}

const struct topology *survey_topology(const struct job *job)
{
    return ((const struct survey *)job->state)->topology;
}

static bool expect_one(struct job *job, struct reply answer, const char *types)
{
    if (answer.type && strchr(types, answer.type))
        return true;
    if (reply_failed(answer))
        job_finish_with(job, answer.wire);
    else
        job_fail(job, JOB_ODD_REPLY);
    return false;
}

bool survey_expect(struct job *job, const char *types)
{
    for (size_t group = 0; group < survey_size(job); group++)
        if (!expect_one(job, job_answer(job, group), types))
            return false;
    return true;
}

static void add_section(struct job *job, struct rope *text, size_t group, struct reply answer)
{
    size_t format_size = answer.type == '=' ? strlen("txt:") : 0;
    char *heading = memory_format("%s# Group %d\n", text->length > 0 ? "\n" : "",
                                  survey_topology(job)->groups[group].id);
    rope_copy(job_pool(job), text, slice_of(heading));
    free(heading);
    if (answer.text.length > format_size)
        rope_copy(job_pool(job), text,
                  (struct slice){answer.text.data + format_size, answer.text.length - format_size});
}

void survey_join_texts(struct job *job, const char *excuse)
{
    bool are_same = true;
    for (size_t group = 0; group < survey_size(job); group++) {
        struct reply answer = job_answer(job, group);
        bool is_excused =
            excuse && reply_failed(answer) && slice_begins_with(answer.text, slice_of(excuse));
        if (!is_excused && !expect_one(job, answer, "$="))
            return;
        are_same &= slice_equal(answer.wire, job_answers(job, 0));
    }
    if (are_same) {
        job_finish_with(job, job_answers(job, 0));
        return;
    }
    struct rope text = {0};
    for (size_t group = 0; group < survey_size(job); group++)
        if (!reply_failed(job_answer(job, group)))
            add_section(job, &text, group, job_answer(job, group));
    encode_verbatim(job_pool(job), job_reply(job), job->invocation.dialect.protocol, &text);
    job_finish(job);
}

static void conclude_texts(struct job *job)
{
    survey_join_texts(job, NULL);
}

void survey_run_for_texts(const struct invocation *invocation)
{
    survey_start(invocation, conclude_texts);
}
