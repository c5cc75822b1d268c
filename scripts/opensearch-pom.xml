<!-- The OpenSearch that the tests run. See findOpenSearch() in servers.mjs. -->
<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>
  <groupId>otel-audit</groupId>
  <artifactId>test-siem</artifactId>
  <version>2.19.6</version>
  <dependencies>
    <!-- The bare server. -->
    <dependency>
      <groupId>org.opensearch.distribution.integ-test-zip</groupId>
      <artifactId>opensearch</artifactId>
      <version>${project.version}</version>
      <type>zip</type>
    </dependency>
    <!-- The processors of ingest pipelines, which a full distribution includes. -->
    <dependency>
      <groupId>org.opensearch.plugin</groupId>
      <artifactId>ingest-common</artifactId>
      <version>${project.version}</version>
    </dependency>
  </dependencies>
</project>
