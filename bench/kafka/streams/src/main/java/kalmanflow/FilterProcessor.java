package kalmanflow;

import com.fasterxml.jackson.core.JsonFactory;
import com.fasterxml.jackson.core.JsonGenerator;
import com.fasterxml.jackson.core.JsonParser;
import com.fasterxml.jackson.core.JsonToken;
import com.fasterxml.jackson.core.StreamReadFeature;
import com.fasterxml.jackson.core.StreamWriteFeature;
import java.io.ByteArrayOutputStream;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.time.Instant;
import org.apache.kafka.streams.processor.api.Processor;
import org.apache.kafka.streams.processor.api.ProcessorContext;
import org.apache.kafka.streams.processor.api.Record;
import org.apache.kafka.streams.state.KeyValueStore;

/** Turns each measurement into the message that filterworker would publish. */
final class FilterProcessor implements Processor<String, byte[], String, byte[]> {
    static final String STORE = "tracks";
    private static final JsonFactory JSON = JsonFactory.builder()
            .enable(StreamReadFeature.USE_FAST_DOUBLE_PARSER)
            .enable(StreamWriteFeature.USE_FAST_DOUBLE_WRITER)
            .build();

    private final Track track = new Track();
    private final ByteArrayOutputStream buffer = new ByteArrayOutputStream(512);
    private ProcessorContext<String, byte[]> context;
    private KeyValueStore<String, byte[]> store;

    @Override
    public void init(ProcessorContext<String, byte[]> context) {
        this.context = context;
        store = context.getStateStore(STORE);
    }

    @Override
    public void process(Record<String, byte[]> record) {
        try (JsonParser in = JSON.createParser(record.value())) {
            String time = null;
            double x = Double.NaN;
            double y = Double.NaN;
            in.nextToken();
            while (in.nextToken() == JsonToken.FIELD_NAME) {
                String field = in.currentName();
                in.nextToken();
                switch (field) {
                    case "time" -> time = in.getText();
                    case "x" -> x = in.getDoubleValue();
                    case "y" -> y = in.getDoubleValue();
                    default -> in.skipChildren();
                }
            }
            long millis = Instant.parse(time).toEpochMilli();
            track.load(store.get(record.key()), millis);
            if (track.seq > 0 && millis <= track.millis) {
                return; // repeated or late
            }
            track.apply(millis, x, y);
            store.put(record.key(), track.save());
            context.forward(record.withValue(message(record.key(), time)));
        } catch (IOException e) {
            throw new UncheckedIOException(e);
        }
    }

    private byte[] message(String entity, String time) throws IOException {
        buffer.reset();
        try (JsonGenerator out = JSON.createGenerator(buffer)) {
            out.writeStartObject();
            out.writeStringField("entity", entity);
            out.writeStringField("time", time);
            out.writeNumberField("seq", track.seq);
            out.writeObjectFieldStart("state");
            for (int i = 0; i < Track.STATES.length; i++) {
                out.writeNumberField(Track.STATES[i], track.mean[i]);
            }
            out.writeEndObject();
            out.writeObjectFieldStart("sd");
            for (int i = 0; i < Track.STATES.length; i++) {
                out.writeNumberField(Track.STATES[i], Math.sqrt(track.covariance[i][i]));
            }
            out.writeEndObject();
            out.writeNumberField("loglik", track.logLikelihood);
            out.writeNumberField("nis", track.nis);
            out.writeStringField("status", "ok");
            out.writeNumberField("parameters", 0);
            out.writeEndObject();
        }
        return buffer.toByteArray();
    }
}
