import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.ByteArrayOutputStream;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.*;
import java.util.concurrent.Future;
import java.util.zip.CRC32;
import org.apache.avro.Schema;
import org.apache.avro.SchemaBuilder;
import org.apache.avro.file.DataFileWriter;
import org.apache.avro.generic.*;
import org.apache.avro.io.EncoderFactory;
import org.apache.avro.message.BinaryMessageDecoder;
import org.apache.avro.message.BinaryMessageEncoder;
import org.apache.kafka.clients.consumer.KafkaConsumer;
import org.apache.kafka.clients.producer.*;
import org.apache.kafka.common.TopicPartition;
import org.apache.kafka.common.serialization.ByteArrayDeserializer;
import org.apache.kafka.common.serialization.ByteArraySerializer;

/**
 * A producer and a consumer that know only schemas/ and the manual.
 *
 * <p>Arguments: SCHEMAS SERVERS PREFIX, then "publish" or "read", then a file.
 */
public class Clients {
  static Path schemas;
  static String servers;

  public static void main(String[] args) throws Exception {
    schemas = Path.of(args[0]);
    servers = args[1];
    if (args[3].equals("publish")) {
      publish(args[2] + ".fragments", Files.readAllLines(Path.of(args[4])));
    } else {
      var lines = read(args[2] + ".trajectories", schema("trajectory"), "id");
      lines.addAll(read(args[2] + ".rejects", schema("reject"), "source"));
      Files.write(Path.of(args[4]), lines);
    }
  }

  static Schema schema(String name) throws IOException {
    return new Schema.Parser().parse(schemas.resolve(name + ".avsc").toFile());
  }

  /** Each line is a record: its schema's name, then name=value with tabs between them. */
  static void publish(String topic, List<String> lines) throws Exception {
    var settings = Map.<String, Object>of("bootstrap.servers", servers);
    var rosters = new HashMap<Integer, List<?>>();
    var parsed = new HashMap<String, Schema>();
    var sent = new ArrayList<Future<RecordMetadata>>();
    try (var producer = new KafkaProducer<>(settings, new ByteArraySerializer(), new ByteArraySerializer())) {
      int partitions = producer.partitionsFor(topic).size();
      for (String line : lines) {
        String[] cells = line.split("\t");
        if (!parsed.containsKey(cells[0])) parsed.put(cells[0], schema(cells[0]));
        GenericRecord record = build(parsed.get(cells[0]), cells);
        if (record.hasField("segment")) {
          String corridor = (String) record.get("corridor"), segment = (String) record.get("segment");
          int direction = (Integer) record.get("direction"), place = rosters.get(direction).indexOf(segment);
          String key = corridor + "/" + direction + "/" + segment;
          long number = place < 0 ? crc32(key) : crc32(corridor) + (direction == 1 ? place : -1 - place);
          byte[] value = cells[0].equals("fragment") ? inTurn(record, sent.size()) : singleObject(record);
          sent.add(producer.send(new ProducerRecord<>(topic, Math.floorMod(number, partitions), key.getBytes(UTF_8), value)));
          continue;
        }
        if (record.hasField("directions")) {
          for (Object entry : (List<?>) record.get("directions")) {
            var one = (GenericRecord) entry;
            rosters.put((Integer) one.get("direction"), (List<?>) one.get("segments"));
          }
        }
        for (int partition = 0; partition < partitions; partition++) {
          sent.add(producer.send(new ProducerRecord<>(topic, partition, null, singleObject(record))));
        }
      }
      for (var delivery : sent) delivery.get();
    }
  }

  static long crc32(String text) {
    var crc = new CRC32();
    crc.update(text.getBytes(UTF_8));
    return crc.getValue();
  }

  static GenericRecord build(Schema schema, String[] cells) {
    var builder = new GenericRecordBuilder(schema);
    for (String cell : Arrays.asList(cells).subList(1, cells.length)) {
      String[] pair = cell.split("=", 2);
      builder.set(pair[0], value(schema.getField(pair[0]).schema(), pair[1]));
    }
    return builder.build();
  }

  static Object value(Schema type, String text) {
    return switch (type.getType()) {
      case INT -> Integer.valueOf(text);
      case DOUBLE -> Double.valueOf(text);
      case UNION -> value(type.getTypes().get(1), text);
      case RECORD -> build(type, text.split(" "));
      case ARRAY -> {
        Schema items = type.getElementType();
        String separator = items.getType() == Schema.Type.RECORD ? ";" : ",";
        yield Arrays.stream(text.split(separator)).map(item -> value(items, item)).toList();
      }
      default -> text;
    };
  }

  static byte[] singleObject(GenericRecord record) throws IOException {
    var out = new ByteArrayOutputStream();
    new BinaryMessageEncoder<GenericRecord>(GenericData.get(), record.getSchema()).encode(record, out);
    return out.toByteArray();
  }

  /** Fragments take turns at each way of writing that a worker reads with no settings. */
  static byte[] inTurn(GenericRecord fragment, int turn) throws IOException {
    var out = new ByteArrayOutputStream();
    switch (turn % 4) {
      case 0 -> out.write(singleObject(fragment));
      case 1 -> out.write(singleObject(otherVersion(fragment, false)));
      case 2 -> {
        out.write(singleObject(fragment), 0, 10);
        var inBlocks = new EncoderFactory().configureBlockSize(64).blockingBinaryEncoder(out, null);
        new GenericDatumWriter<GenericRecord>(fragment.getSchema()).write(fragment, inBlocks);
        inBlocks.flush();
      }
      default -> {
        GenericRecord newer = otherVersion(fragment, true);
        try (var container = new DataFileWriter<GenericRecord>(new GenericDatumWriter<>())) {
          container.create(newer.getSchema(), out).append(newer);
        }
      }
    }
    return out.toByteArray();
  }

  /** Without the fields that are null and, if it is newer, with one more. */
  static GenericRecord otherVersion(GenericRecord fragment, boolean newer) {
    var fields = SchemaBuilder.record(fragment.getSchema().getFullName()).fields();
    if (newer) fields.requiredInt("lane");
    for (var field : fragment.getSchema().getFields()) {
      if (fragment.get(field.name()) != null) fields.name(field.name()).type(field.schema()).noDefault();
    }
    var other = new GenericData.Record(fields.endRecord());
    for (var field : other.getSchema().getFields()) {
      other.put(field.name(), fragment.hasField(field.name()) ? fragment.get(field.name()) : 2);
    }
    return other;
  }

  /** Each whole record, as JSON. */
  static List<String> read(String topic, Schema schema, String key) throws IOException {
    var settings = Map.<String, Object>of("bootstrap.servers", servers, "isolation.level", "read_committed");
    var decoder = new BinaryMessageDecoder<GenericRecord>(GenericData.get(), schema);
    var open = new HashMap<String, GenericRecord>();
    var lines = new ArrayList<String>();
    try (var consumer = new KafkaConsumer<>(settings, new ByteArrayDeserializer(), new ByteArrayDeserializer())) {
      var partitions = consumer.partitionsFor(topic).stream().map(p -> new TopicPartition(topic, p.partition())).toList();
      consumer.assign(partitions);
      consumer.seekToBeginning(partitions);
      var ends = consumer.endOffsets(partitions);
      while (partitions.stream().anyMatch(p -> consumer.position(p) < ends.get(p))) {
        for (var message : consumer.poll(Duration.ofMillis(100))) {
          GenericRecord part = decoder.decode(message.value());
          String name = part.get(key).toString();
          GenericRecord whole = open.merge(name, part, Clients::append);
          if ((int) part.get("part") + 1 == (int) part.get("parts")) {
            open.remove(name);
            lines.add(whole.toString());
          }
        }
      }
    }
    return lines;
  }

  static GenericRecord append(GenericRecord whole, GenericRecord part) {
    for (var field : whole.getSchema().getFields()) {
      if (whole.get(field.pos()) instanceof Collection<?> items) {
        var joined = new ArrayList<Object>(items);
        joined.addAll((Collection<?>) part.get(field.pos()));
        whole.put(field.pos(), joined);
      } else if (whole.get(field.pos()) instanceof ByteBuffer first) {
        var second = (ByteBuffer) part.get(field.pos());
        whole.put(field.pos(), ByteBuffer.allocate(first.remaining() + second.remaining()).put(first).put(second).flip());
      }
    }
    return whole;
  }
}
