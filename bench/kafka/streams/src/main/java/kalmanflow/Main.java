package kalmanflow;

import java.time.Duration;
import java.util.Properties;
import org.apache.kafka.common.serialization.Serdes;
import org.apache.kafka.streams.KafkaStreams;
import org.apache.kafka.streams.Topology;
import org.apache.kafka.streams.state.Stores;

/** The Kafka Streams peer. Arguments: FEED, then SETTING=VALUE for each further setting. */
public final class Main {
    public static void main(String[] args) {
        String feed = args[0];
        Properties settings = new Properties();
        settings.put("application.id", feed + ".streams");
        settings.put("processing.guarantee", "exactly_once_v2");
        settings.put("max.poll.records", "10000");
        settings.put("buffered.records.per.partition", "10000");
        settings.put("restore.consumer.max.partition.fetch.bytes", "16777216");
        settings.put("producer.batch.size", "524288");
        settings.put("producer.linger.ms", "20");
        for (int i = 1; i < args.length; i++) {
            String[] setting = args[i].split("=", 2);
            settings.put(setting[0], setting[1]);
        }

        // State is in memory, like filterworker's, which is quicker than RocksDB.
        var store = Stores.keyValueStoreBuilder(Stores.inMemoryKeyValueStore(FilterProcessor.STORE), Serdes.String(), Serdes.ByteArray());
        Topology topology = new Topology()
                .addSource("in", Serdes.String().deserializer(), Serdes.ByteArray().deserializer(), feed + ".measurements")
                .addProcessor("filter", FilterProcessor::new, "in")
                .addStateStore(store, "filter")
                .addSink("out", feed + ".filtered", Serdes.String().serializer(), Serdes.ByteArray().serializer(), "filter");

        KafkaStreams streams = new KafkaStreams(topology, settings);
        streams.setStateListener((now, before) -> System.err.println("state " + now));
        Runtime.getRuntime().addShutdownHook(new Thread(() -> streams.close(Duration.ofSeconds(30))));
        streams.start();
    }
}
