{% import "parts.qml" as parts %}
<!DOCTYPE qgis>
<qgis version="3.22.0" styleCategories="Symbology|Temporal">
  {% if timed %}
  {{ parts.temporal() }}
  {% endif %}
  <renderer-v2 type="graduatedSymbol" attr="{{ field }}" graduatedMethod="GraduatedColor" enableorderby="{{ timed | int }}">
    <ranges>
      {% for class in classes %}
      <range symbol="{{ loop.index0 }}" lower="{{ class.low }}" upper="{{ class.high }}" label="{{ class.label }}" render="true"/>
      {% endfor %}
    </ranges>
    <symbols>
      {% for class in classes %}
      {{ parts.symbol(loop.index0, shape, {"color": class.rgba, "outline_color": "35,35,35,255", "outline_width": 0.25, "size": 3.2}) }}
      {% endfor %}
    </symbols>
    {% if timed %}
    {# With the time controller off, the first lead lies on top, as in the rasters. #}
    <orderby><orderByClause asc="0" nullsFirst="1">"{{ order }}"</orderByClause></orderby>
    {% endif %}
  </renderer-v2>
</qgis>
