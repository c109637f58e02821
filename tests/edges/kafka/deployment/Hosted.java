import java.util.List;
import java.util.Map;
import org.apache.kafka.common.errors.PolicyViolationException;
import org.apache.kafka.server.policy.CreateTopicPolicy;

/** The limits of a hosted broker. A topic whose name starts with "no-" and a setting's name may not have that one. */
public class Hosted implements CreateTopicPolicy {
    public void validate(RequestMetadata topic) {
        Map<String, String> config = topic.configs();
        if (topic.topic().startsWith("__")) return;
        for (String key : config.keySet()) {
            boolean fixed = List.of("min.insync.replicas", "segment.bytes", "delete.retention.ms").contains(key);
            if (fixed || topic.topic().startsWith("no-" + key)) throw new PolicyViolationException("Not allowed");
        }
        if (Long.parseLong(config.getOrDefault("max.message.bytes", "0")) > 8 << 20 || topic.numPartitions() > 20) {
            throw new PolicyViolationException("Too large");
        }
    }

    public void configure(Map<String, ?> properties) {}

    public void close() {}
}
