# Jobs for a Sidekiq worker. Run as a program, it enqueues them and prints what came of them.
require "json"
require "sidekiq"
require "sidekiq/api"

PATIENCE = 60 # seconds; includes the worker's start

Sidekiq.configure_server { |config| config.redis = {url: ENV.fetch("REDIS_URL")} }
Sidekiq.configure_client { |config| config.redis = {url: ENV.fetch("REDIS_URL")} }

class Square
  include Sidekiq::Job

  def perform(number)
    Sidekiq.redis { |redis| redis.rpush("squares", number * number) }
  end
end

class FailOnce
  include Sidekiq::Job

  def perform
    raise "the first try fails" if Sidekiq.redis { |redis| redis.incr("tries") } == 1
  end
end

def wait_for(what)
  deadline = Time.now + PATIENCE
  until yield
    abort "waited #{PATIENCE} s for #{what}" if Time.now > deadline
    sleep 0.02
  end
end

if $PROGRAM_NAME == __FILE__
  wait_for("the worker's heartbeat") { Sidekiq::ProcessSet.new.size == 1 }
  Square.perform_bulk((0...18).map { |number| [number] })
  Square.set(queue: "urgent").perform_async(18)
  Square.perform_in(3600, 19)
  FailOnce.perform_async
  wait_for("the failure") { Sidekiq::RetrySet.new.size == 1 }
  # As the buttons of Sidekiq's web page do; its own poller first waits ten seconds.
  Sidekiq::ScheduledSet.new.each(&:add_to_queue)
  Sidekiq::RetrySet.new.retry_all
  wait_for("every job") do
    Sidekiq.redis { |redis| redis.llen("squares") >= 20 && redis.get("tries") == "2" }
  end
  stats = Sidekiq::Stats.new
  puts JSON.generate(
    squares: Sidekiq.redis { |redis| redis.lrange("squares", 0, -1) }.map(&:to_i).sort,
    left: stats.enqueued + stats.scheduled_size + stats.retry_size + stats.dead_size,
    queues: Sidekiq::ProcessSet.new.map { |process| process["queues"] }
  )
end
