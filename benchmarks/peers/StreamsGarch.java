import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import com.fasterxml.jackson.databind.node.ObjectNode;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.ByteBuffer;
import java.util.Properties;
import org.apache.kafka.common.serialization.Serdes;
import org.apache.kafka.streams.KafkaStreams;
import org.apache.kafka.streams.Topology;
import org.apache.kafka.streams.processor.api.Processor;
import org.apache.kafka.streams.processor.api.ProcessorContext;
import org.apache.kafka.streams.processor.api.Record;
import org.apache.kafka.streams.state.KeyValueStore;
import org.apache.kafka.streams.state.Stores;

/**
 * Kafka Streams: a GARCH(1,1) with fixed parameters in a cached state store, exactly once.
 *
 * <p>Arguments: SERVERS SOURCE TARGET GROUP FOLDER COMMIT_MILLISECONDS
 */
public class StreamsGarch implements Processor<String, byte[], String, byte[]> {
    private final ObjectMapper json = new ObjectMapper();
    private ProcessorContext<String, byte[]> context;
    private KeyValueStore<String, byte[]> store;

    @Override
    public void init(ProcessorContext<String, byte[]> context) {
        this.context = context;
        store = context.getStateStore("garch");
    }

    @Override
    public void process(Record<String, byte[]> message) {
        try {
            JsonNode tick = json.readTree(message.value());
            double price = tick.get("price").asDouble(), variance = 1e-6;
            long seq = 0;
            byte[] stored = store.get(message.key());
            if (stored != null) {
                ByteBuffer state = ByteBuffer.wrap(stored);
                double value = Math.log(price / state.getDouble()), before = state.getDouble();
                seq = state.getLong() + 1;
                variance = 2e-8 + 0.08 * value * value + 0.9 * before;
                double volatility = Math.sqrt(variance);
                ObjectNode record = json.createObjectNode()
                        .put("key", message.key())
                        .put("seq", seq)
                        .put("time", tick.get("time").asText())
                        .put("model", "garch")
                        .put("value", value)
                        .put("z", value / Math.sqrt(before))
                        .put("mean", 0.0)
                        .put("variance", variance)
                        .put("volatility", volatility)
                        .put("value_at_risk", 2.326 * volatility)
                        .put("expected_shortfall", 2.665 * volatility)
                        .put("ready", seq > 100);
                record.putArray("alarms");
                context.forward(message.withValue(json.writeValueAsBytes(record)));
            }
            ByteBuffer state = ByteBuffer.allocate(24).putDouble(price).putDouble(variance);
            store.put(message.key(), state.putLong(seq).array());
        } catch (IOException error) {
            throw new UncheckedIOException(error);
        }
    }

    public static void main(String[] arguments) {
        Properties settings = new Properties();
        settings.put("bootstrap.servers", arguments[0]);
        settings.put("application.id", arguments[3]);
        settings.put("state.dir", arguments[4]);
        settings.put("commit.interval.ms", arguments[5]);
        settings.put("processing.guarantee", "exactly_once_v2");
        settings.put("producer.batch.size", "262144");
        settings.put("default.key.serde", Serdes.StringSerde.class);
        settings.put("default.value.serde", Serdes.ByteArraySerde.class);
        var store = Stores.keyValueStoreBuilder(
                Stores.persistentKeyValueStore("garch"), Serdes.String(), Serdes.ByteArray());
        Topology topology = new Topology()
                .addSource("ticks", arguments[1])
                .addProcessor("step", StreamsGarch::new, "ticks")
                .addStateStore(store.withCachingEnabled(), "step")
                .addSink("records", arguments[2], "step");
        new KafkaStreams(topology, settings).start();
    }
}
